// All the tasks that wait for a worker. Each worker submits to a run queue of its own, and every
// other thread to a shared one.
//
// One word has a bit for each lane in which some run queue may have a task. A submitter adds its
// task and then makes sure of the bit; whoever finds the lane empty clears the bit and then looks
// again. Both are sequentially consistent, so one of the two sees what the other did.
#pragma once

#include <blockarc/dispatch/pool/lane.hpp>
#include <blockarc/dispatch/pool/roster.hpp>

#include <cstddef>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Why the owner of a run queue is not coming for its tasks soon.
enum class absence : unsigned char { none, long_task, off_duty, asleep };

struct run_queue {
  [[nodiscard]] bool has_tasks(lane_set among = ~0U) const noexcept {
    for (unsigned lane = 0; lane < lane_count; ++lane) {
      if ((among & 1U << lane) != 0 && lanes[lane].has_tasks()) return true;
    }
    return false;
  }

  [[nodiscard]] absence owner() const noexcept { return stranded.load(std::memory_order_relaxed); }

  task_lane lanes[lane_count];

  alignas(cache_line) run_queue* older = nullptr;
  atomic<absence> stranded{absence::none};

  /// Where its owner is in going round the sources of one lane.
  struct rota {
    run_queue* adopted = nullptr;
    unsigned strandings = 0;  // When that was chosen.
    unsigned next = 0;
    unsigned favours = 0;
  };
  alignas(cache_line) rota rotas[lane_count];
};

class backlog {
 public:
  backlog() noexcept { queues_.add(shared_); }

  void add(run_queue& of_worker) noexcept { queues_.add(of_worker); }

  /// `own` is the caller's run queue, if it has one.
  void push(run_queue* own, unsigned lane, task* item) noexcept {
    (own != nullptr ? *own : shared_).lanes[lane].push(item);
    if ((likely_lanes() & 1U << lane) == 0) likely_.fetch_or(1U << lane, std::memory_order_seq_cst);
  }

  /// Some of them may have been emptied.
  [[nodiscard]] lane_set likely_lanes() const noexcept {
    return likely_.load(std::memory_order_seq_cst);
  }

  /// The lanes that have tasks. A bit may be missing for a moment meanwhile, and a worker may go
  /// idle for that; so the caller has to see to it that the pool is staffed.
  lane_set occupied_lanes() noexcept {
    lane_set found = likely_lanes();
    for (unsigned lane = 0; found >> lane != 0; ++lane) {
      const lane_set bit = 1U << lane;
      if ((found & bit) == 0 || has_tasks(lane)) continue;
      likely_.fetch_and(~bit, std::memory_order_seq_cst);
      if (has_tasks(lane)) {
        likely_.fetch_or(bit, std::memory_order_seq_cst);
      } else {
        found &= ~bit;
      }
    }
    return found;
  }

  /// Where the owner of `own` should take from; null if there is nothing for it. It goes round its
  /// own queue, a stranded one and the shared one, and steals from others only when those are
  /// empty.
  task_lane* source_for(run_queue& own, unsigned lane) noexcept {
    if (own.owner() != absence::none) own.stranded.store(absence::none, std::memory_order_relaxed);
    run_queue::rota& rota = own.rotas[lane];
    if (rota.adopted != nullptr || rota.strandings != strandings_.load(std::memory_order_relaxed)) {
      renew_adoption(own, lane);
    }
    // A sleeper may be waiting for these, and other tasks might go to sleep as it did. But a task
    // can pass from sleeper to sleeper without end, so now and then the rota goes round.
    if (rota.adopted != nullptr && rota.adopted->owner() == absence::asleep &&
        rota.favours++ % 64 < 62)
      rota.next = 0;
    run_queue* const sources[] = {rota.adopted, &own, &shared_};
    for (unsigned tried = 0; tried < 3; ++tried) {
      run_queue* each = sources[rota.next];
      rota.next = rota.next == 2 ? 0 : rota.next + 1;
      if (each != nullptr && each->lanes[lane].has_tasks()) return &each->lanes[lane];
    }
    run_queue* victim = first_after(own, [&](run_queue& each) {
      return each.lanes[lane].has_tasks() && each.lanes[lane].is_worth_stealing();
    });
    return victim != nullptr ? &victim->lanes[lane] : nullptr;
  }

  /// Has busy workers serve `queue` too, until its owner comes back. The monitor repeats this for
  /// as long as it is needed, so it takes no ordering.
  void strand(run_queue& queue, absence why) noexcept {
    if (!queue.has_tasks()) return;
    queue.stranded.store(why, std::memory_order_relaxed);
    strandings_.fetch_add(1, std::memory_order_relaxed);
  }

  /// The few tasks that some sleeper has left, and is probably waiting for; or that `own` has,
  /// which its worker would leave if it had no room. Null if there are none.
  task_lane* left_by_sleeper(unsigned lane, const run_queue* own) noexcept {
    run_queue* found = first_after(shared_, [&](run_queue& each) {
      task_lane& left = each.lanes[lane];
      return (each.owner() >= absence::off_duty || &each == own) && left.has_tasks() &&
             left.is_short();
    });
    return found != nullptr ? &found->lanes[lane] : nullptr;
  }

  /// Puts the turns of `own` behind those of the shared run queue.
  void share_turns(run_queue& own) noexcept {
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      const unsigned lane = lane_for(priority, true);
      while (task* turn = own.lanes[lane].pop()) push(nullptr, lane, turn);
    }
  }

  /// Moves `turn` to the caller's own run queue, if it is in any.
  void claim_turn(run_queue& own, unsigned lane, const task* turn) noexcept {
    const auto is_it = [turn](const task& each) { return &each == turn; };
    if (task* found = take_from(own, lane, is_it, SIZE_MAX)) push(&own, lane, found);
  }

  [[nodiscard]] bool is_shared(const task_lane& source, unsigned lane) const noexcept {
    return &source == &shared_.lanes[lane];
  }
  [[nodiscard]] bool has_shared_tasks() const noexcept { return shared_.has_tasks(); }

  /// The first turn that matches, by priority. It is removed if `take`.
  template <class Match>
  posted_task find_turn(Match match, bool take) noexcept {
    return first_in(true, any_priority, [&](unsigned lane) {
      task* found = nullptr;
      for (run_queue& each : queues_) {
        if (!found && each.lanes[lane].has_tasks()) found = each.lanes[lane].find(match, take);
      }
      return found;
    });
  }

  /// Takes a task that matches. All of the caller's submissions are looked at, and the latest
  /// `reach` of anyone else's.
  template <class Match>
  posted_task take_task(run_queue* own, Match match, priority_set among,
                        std::size_t reach) noexcept {
    return first_in(false, among, [&](unsigned lane) {
      return take_from(own != nullptr ? *own : shared_, lane, match, reach);
    });
  }

 private:
  [[nodiscard]] bool has_tasks(unsigned lane) const noexcept {
    if (shared_.lanes[lane].has_tasks()) return true;
    for (const run_queue& each : queues_) {
      if (each.lanes[lane].has_tasks()) return true;
    }
    return false;
  }

  template <class Match>
  task* take_from(run_queue& own, unsigned lane, Match match, std::size_t reach) noexcept {
    const auto take = [&](run_queue& from, std::size_t limit) {
      return from.lanes[lane].has_tasks() ? from.lanes[lane].take_recent(match, limit) : nullptr;
    };
    task* found = take(own, SIZE_MAX);
    if (found != nullptr && &own != &shared_) own.lanes[lane].note_tended();
    for (run_queue& each : queues_) {
      if (found != nullptr) break;
      if (&each != &own) found = take(each, reach);
    }
    return found;
  }

  /// Goes once round the run queues, ending with `start`. So thieves spread over their victims.
  template <class Match>
  BLOCKARC_NOINLINE run_queue* first_after(run_queue& start, Match match) noexcept {
    run_queue* each = &start;
    do {
      each = each->older != nullptr ? each->older : &*queues_.begin();
      if (match(*each)) return each;
    } while (each != &start);
    return nullptr;
  }

  BLOCKARC_NOINLINE void renew_adoption(run_queue& own, unsigned lane) noexcept {
    const auto is_needy = [lane](run_queue& each) {
      return each.owner() != absence::none && each.lanes[lane].has_tasks();
    };
    run_queue::rota& rota = own.rotas[lane];
    const unsigned strandings = strandings_.load(std::memory_order_relaxed);
    if (std::exchange(rota.strandings, strandings) == strandings && is_needy(*rota.adopted)) return;
    rota.adopted = first_after(rota.adopted != nullptr ? *rota.adopted : own, is_needy);
  }

  template <class Find>
  posted_task first_in(bool turns, priority_set among, Find find) noexcept {
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      const unsigned lane = lane_for(priority, turns);
      if ((among & 1U << priority) == 0 || (likely_lanes() & 1U << lane) == 0) continue;
      if (task* found = find(lane)) return {found, priority};
    }
    return {};
  }

  run_queue shared_;
  roster<run_queue> queues_;
  alignas(cache_line) atomic<lane_set> likely_{0};
  atomic<unsigned> strandings_{0};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
