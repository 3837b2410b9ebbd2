// Seeded random graphs of queues under random operations, checked against what each queue promises.
#include "dispatch/probes.hpp"

#include <array>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <random>

namespace {
namespace random_graph_test {

using namespace probes;

constexpr std::size_t layer_size = 4;
constexpr std::size_t queue_count = 3 * layer_size;
constexpr std::size_t no_target = queue_count;
constexpr int driver_count = 3;
constexpr int operations = 120;

using mask = unsigned;  // A bit for each queue.

class dice {
 public:
  explicit dice(std::size_t seed) : engine_(static_cast<std::uint32_t>(seed)) {}
  std::size_t below(std::size_t limit) { return engine_() % limit; }
  bool one_in(std::size_t odds) { return below(odds) == 0; }

 private:
  std::minstd_rand engine_;
};

struct rules {
  bool retarget;
  // Targets stay within a layer. If tasks sync only onto later layers, nothing can deadlock.
  bool sync_anywhere;
};

// The atomics are relaxed, so that only the library orders the accesses to `guarded`.
struct node {
  node(bool is_serial, std::size_t first_target, const queue& made)
      : serial(is_serial), target(first_target), handle(made) {}

  bool serial;
  std::size_t target;  // Out of date if the rules allow retargeting.
  queue handle;
  std::atomic<int> inside{0};  // 1 for each sharer, `alone` for each exclusive holder.
  int guarded = 0;
  static constexpr int alone = 1 << 16;
};

/// What one driver has submitted to one queue.
struct lane {
  int submitted = 0;
  int through_last_barrier = 0;
  std::atomic<int> finished{0};
};

struct holdings {
  mask any = 0;
  mask alone = 0;
  int depth = 0;
};

class world {
 public:
  world(std::uint32_t seed, rules chosen) : seed_(seed), rules_(chosen) {
    dice roll{seed};
    for (std::size_t i = 0; i < queue_count; ++i) {
      const bool serial = roll.one_in(2);
      const std::size_t target = pick_target(roll, i);
      const queue parent = queue_at(roll, target);
      const std::string label = std::to_string(i);
      nodes_.emplace_back(serial, target,
                          serial ? queue::serial(label, parent) : queue::concurrent(label, parent));
    }
  }

  void run() {
    on_threads(driver_count, [this](int driver) { drive(static_cast<std::size_t>(driver)); });
    pending_.wait();
    for (const auto& runs : runs_) {
      for (const int count : runs) expect(count == 1, "a task did not run exactly once");
    }
    CHECK(faults_.text() == "");
  }

 private:
  static std::size_t pick_target(dice& roll, std::size_t i) {
    const std::size_t earlier = i % layer_size;
    return earlier == 0 || roll.one_in(4) ? no_target : i - 1 - roll.below(earlier);
  }

  queue queue_at(dice& roll, std::size_t i) const {
    if (i != no_target) return nodes_[i].handle;
    return queue::global(static_cast<dispatch::priority>(roll.below(4)));
  }

  void expect(bool holds, const char* fault) {
    if (!holds) faults_.add(std::string(fault) + "; ");
  }

  void drive(std::size_t driver) {
    dice roll{seed_ + 1 + driver};
    // A driver never waits while it has a queue suspended, since nobody else would resume it.
    std::vector<queue> suspended;
    const auto resume_all = [&] {
      for (; !suspended.empty(); suspended.pop_back()) suspended.back().resume();
    };
    for (int& runs : runs_[driver]) {
      const std::size_t other = roll.below(queue_count);
      if (roll.one_in(10)) suspended.emplace_back(nodes_[other].handle).suspend();
      if (rules_.retarget && roll.one_in(4)) {
        nodes_[other].handle.set_target(queue_at(roll, pick_target(roll, other)));
      }
      const std::size_t i = roll.below(queue_count);
      const bool barrier = roll.one_in(4);
      const action task = make_task(lanes_[driver][i], i, barrier, roll.below(1U << 30), runs);
      const queue& q = nodes_[i].handle;
      if (roll.one_in(8)) {
        resume_all();
        const std::string error = deadlock([&] { barrier ? q.barrier_sync(task) : q.sync(task); });
        expect(error.empty(), "a caller that held nothing got deadlock_error");
      } else if (!barrier && roll.one_in(3)) {
        roll.one_in(2) ? pending_.async(q, task) : pending_.async(q, dispatch::work_item{task});
      } else {
        const action counted = [task, token = pending_.token()] { task(); };
        barrier ? q.barrier_async(counted) : q.async(counted);
      }
    }
    resume_all();
  }

  action make_task(lane& line, std::size_t i, bool barrier, std::size_t seed, int& runs) {
    const bool alone = barrier || nodes_[i].serial;
    const int must_follow = alone ? line.submitted : line.through_last_barrier;
    ++line.submitted;
    if (alone) line.through_last_barrier = line.submitted;
    return [this, &line, &runs, i, alone, must_follow, seed] {
      const int finished = line.finished.load(std::memory_order_relaxed);
      expect(alone ? finished == must_follow : finished >= must_follow, "a task ran out of order");
      ++runs;
      dice roll{seed};
      occupy(i, alone, {}, roll);
      line.finished.fetch_add(1, std::memory_order_relaxed);
    };
  }

  mask chain_of(std::size_t i) const {
    return i == no_target ? 0 : 1U << i | chain_of(nodes_[i].target);
  }

  /// The body of every task and sync on queue `i`, inside syncs that hold `outer`.
  void occupy(std::size_t i, bool alone, holdings outer, dice& roll) {
    mask current = 0;
    for (std::size_t each = 0; each < queue_count; ++each) {
      if (nodes_[each].handle.is_current()) current |= 1U << each;
    }
    expect(rules_.retarget ? (current >> i) == 1 : current == chain_of(i), "wrong target chain");
    const bool reentrant = !alone && ((outer.any & ~outer.alone) >> i & 1) != 0;
    expect(reentrant || (current & outer.alone) == 0, "a sync entered what its caller holds alone");

    holdings held{outer.any | current, outer.alone, outer.depth + 1};
    std::array<int, queue_count> weights{};
    for (std::size_t each = 0; each < queue_count; ++each) {
      if (((current & ~outer.any) >> each & 1) == 0) continue;
      node& entered = nodes_[each];
      const bool exclusive = entered.serial || (each == i && alone);
      weights[each] = exclusive ? node::alone : 1;
      const int others = entered.inside.fetch_add(weights[each], std::memory_order_relaxed);
      expect(exclusive ? others == 0 : others < node::alone, "tasks overlapped");
      expect((exclusive ? ++entered.guarded : entered.guarded) >= 0, "the count was corrupted");
      if (exclusive) held.alone |= 1U << each;
    }
    if (roll.one_in(8)) std::this_thread::yield();
    if (held.depth < 3 && roll.one_in(3)) nest(i, held, roll);
    for (std::size_t each = 0; each < queue_count; ++each) {
      nodes_[each].inside.fetch_sub(weights[each], std::memory_order_relaxed);
    }
  }

  void nest(std::size_t from, holdings held, dice& roll) {
    const std::size_t first = rules_.sync_anywhere ? 0 : (from / layer_size + 1) * layer_size;
    if (first == queue_count) return;
    const std::size_t i = first + roll.below(queue_count - first);
    const bool barrier = roll.one_in(4);
    const queue& q = nodes_[i].handle;
    int runs = 0;
    const action body = [&] {
      ++runs;
      occupy(i, barrier || nodes_[i].serial, held, roll);
    };
    const std::string error = deadlock([&] { barrier ? q.barrier_sync(body) : q.sync(body); });
    expect(runs == (error.empty() ? 1 : 0), "a sync did not run exactly once");
    expect(rules_.sync_anywhere || error.empty(), error.c_str());
  }

  const std::uint32_t seed_;
  const rules rules_;
  std::deque<node> nodes_;
  std::array<std::array<lane, queue_count>, driver_count> lanes_;
  std::array<std::array<int, operations>, driver_count> runs_{};
  dispatch::group pending_;
  journal faults_;
};

std::uint32_t setting(const char* name, std::uint32_t otherwise) {
  const char* text = std::getenv(name);
  return text != nullptr ? static_cast<std::uint32_t>(std::strtoul(text, nullptr, 10)) : otherwise;
}

/// BLOCKARC_TEST_SEED gives the first seed, and BLOCKARC_TEST_ROUNDS how many follow it.
void explore(rules chosen) {
  for (const dispatch::options limits : {dispatch::options{1, 0}, {2, 0}, {8, 0}, {1, 1}, {2, 3}}) {
    with_pool(limits, [&] {
      const std::uint32_t first = setting("BLOCKARC_TEST_SEED", std::random_device{}());
      for (std::uint32_t round = 0; round < setting("BLOCKARC_TEST_ROUNDS", 4); ++round) {
        // Printed beforehand, since a missed deadlock shows as a hang.
        std::printf("width %u, max_threads %u, seed %u\n", unsigned{limits.width},
                    unsigned{limits.max_threads}, first + round);
        world(first + round, chosen).run();
      }
    });
  }
}

TEST_CASE("random graphs keep order and exclusion, and acyclic syncs all run") {
  explore({.retarget = false, .sync_anywhere = false});
}

TEST_CASE("random graphs keep order and exclusion while their targets change") {
  explore({.retarget = true, .sync_anywhere = false});
}

TEST_CASE("in random graphs every sync onto any queue either runs or throws") {
  explore({.retarget = false, .sync_anywhere = true});
}

TEST_CASE("every sync either runs or throws while targets change") {
  explore({.retarget = true, .sync_anywhere = true});
}

}  // namespace random_graph_test
}  // namespace
