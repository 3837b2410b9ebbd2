// Who the workers are, and what each is doing.
//
//   RETIRED --> SEARCHING <--> RUNNING <--> WAITING   asleep in one of this library's waits
//      ^          ^  |            ^-------> BLOCKED   seen by the monitor to sleep anywhere else
//      '-------- IDLE ---> EXTRA                      serves starved turns, beyond the width
//
// A task has room if fewer than `width` workers of its priority or a higher one are RUNNING, and
// fewer than its priority's ceiling are RUNNING, WAITING or BLOCKED at that priority.
//
// Above the ceiling is a reserve of places, for the few tasks that a sleeper has left. Were
// the ceiling raised for those, the newcomer would go on to other work, and fall asleep as well.
//
// No task is overlooked: a submitter adds its task and then reads these counts, and whoever changes
// them then reads the backlog. All of that is sequentially consistent, so one sees the other.
#pragma once

#include <blockarc/detail/cpu_time.hpp>
#include <blockarc/detail/parker.hpp>
#include <blockarc/dispatch/pool/backlog.hpp>
#include <blockarc/dispatch/pool/picker.hpp>

#include <climits>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class pool;

enum class activity : unsigned char { retired, idle, extra, searching, running, waiting, blocked };

constexpr absence absence_of(activity what) noexcept {
  if (what == activity::running) return absence::long_task;
  return what > activity::running ? absence::asleep : absence::off_duty;
}

/// An activity, and the priority of the task that it is for.
enum class duty : unsigned char {};

constexpr duty duty_of(activity what, unsigned priority = 0) noexcept {
  return static_cast<duty>(static_cast<unsigned>(what) * priority_count + priority);
}
constexpr activity activity_of(duty state) noexcept {
  return static_cast<activity>(static_cast<unsigned>(state) / priority_count);
}
constexpr unsigned priority_of(duty state) noexcept {
  return static_cast<unsigned>(state) % priority_count;
}

/// Records are reused and never freed.
struct worker {
  explicit worker(pool& employer) noexcept : owner(employer) {}

  [[nodiscard]] duty current() const noexcept { return state.load(std::memory_order_relaxed); }

  /// What it is while its task is not asleep.
  [[nodiscard]] duty awake(unsigned priority) const noexcept {
    return duty_of(is_extra.load(std::memory_order_relaxed) ? activity::extra : activity::running,
                   priority);
  }

  void note_sleep(std::uintptr_t on) noexcept {
    awaited.store(on, std::memory_order_relaxed);
    has_slept.store(true, std::memory_order_relaxed);
  }

  /// For the counts that only its own thread changes.
  static void add_one(atomic<std::uint32_t>& count) noexcept {
    count.store(count.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }

  run_queue own;

  alignas(cache_line) pool& owner;
  worker* older = nullptr;
  atomic<duty> state{duty_of(activity::retired)};
  atomic<std::uintptr_t> awaited{0};  // While WAITING or BLOCKED: as awaited_by() gives it.
  atomic<bool> has_slept{false};      // Since it last took a task.
  parker wakeup;  // Has a notice once for each time that the worker is taken from IDLE.

  // Written by its own thread, and read by the monitor.
  alignas(cache_line) atomic<std::uint32_t> finished[lane_count] = {};  // A turn counts as one.
  atomic<std::uint32_t> joined{0};      // Tasks that a wait has taken to run.
  atomic<std::uint32_t> admissions{0};  // To a queue, after a wait in its line.
  atomic<unsigned> lane{0};             // Of its task.
  atomic<bool> is_extra{false};
  atomic<system_thread> thread{};

  // Its thread's own.
  struct {
    const task* item = nullptr;  // Only to be compared.
    bool in_reserve = false;
    bool is_unawaited = false;  // As far as can be told: it was in the shared run queue, or sleeps.
  } taken;
  picker chooser;
  unreported_tasks unreported;

  // The monitor's own.
  alignas(cache_line) std::uint32_t finished_before[lane_count] = {};
  std::uint32_t joined_before = 0;
  std::uint32_t admissions_before = 0;
  nanos time_on_task = 0;
  block_detector detector;
};

struct head_count {
  int running = 0;
  int asleep = 0;
};

class crew {
 public:
  roster<worker> workers;

  /// A count may be off by one for each change that is under way, and so be negative.
  [[nodiscard]] head_count count_at(unsigned priority) const noexcept {
    return {running_[priority].load(std::memory_order_seq_cst),
            asleep_[priority].load(std::memory_order_seq_cst)};
  }

  [[nodiscard]] head_count count_all() const noexcept {
    head_count total;
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      const head_count own = count_at(priority);
      total = {total.running + own.running, total.asleep + own.asleep};
    }
    return total;
  }

  /// `included` is 1 if the worker for which room is wanted is RUNNING at that priority already.
  [[nodiscard]] bool has_room(unsigned priority, unsigned width, int included = 0) const noexcept {
    return fits(ceiling_[priority], priority, width, included);
  }

  [[nodiscard]] bool has_reserve(unsigned priority, unsigned width, int included) const noexcept {
    return fits(reserve_ceiling_[priority], priority, width, included);
  }

  [[nodiscard]] bool is_at_ceiling(unsigned priority) const noexcept {
    return !has_room(priority, UINT_MAX);
  }

  /// has_room() for a worker that is RUNNING at a priority which has been passed over for too long.
  [[nodiscard]] bool has_room_among_equals(unsigned priority, unsigned width) const noexcept {
    return fits(ceiling_[priority], priority, width, 1, priority);
  }

  void set_ceiling(unsigned priority, unsigned ceiling, unsigned reserve = 0) noexcept {
    update(ceiling_[priority], static_cast<int>(ceiling));
    update(reserve_ceiling_[priority], static_cast<int>(ceiling + reserve));
  }

  [[nodiscard]] int searching() const noexcept {
    return searching_.load(std::memory_order_seq_cst);
  }

  /// Counts a searcher that is yet to be found. False if there is one already.
  bool reserve_searcher() noexcept {
    int none = 0;
    return searching_.compare_exchange_strong(none, 1, std::memory_order_seq_cst);
  }
  void cancel_searcher() noexcept { searching_.fetch_sub(1, std::memory_order_seq_cst); }

  /// Takes a worker that is IDLE or RETIRED. `as` is EXTRA, or the searcher that was reserved.
  static bool claim(worker& each, activity from, activity as) noexcept {
    duty expected = duty_of(from);
    return each.state.load(std::memory_order_seq_cst) == expected &&
           each.state.compare_exchange_strong(expected, duty_of(as), std::memory_order_seq_cst);
  }

  /// By the worker itself.
  void move(worker& me, duty to) noexcept {
    recount(me.state.exchange(to, std::memory_order_seq_cst), to);
  }

  /// By the monitor. Does nothing if the worker has moved on.
  void correct(worker& other, duty from, duty to) noexcept {
    if (other.state.compare_exchange_strong(from, to, std::memory_order_relaxed)) recount(from, to);
  }

 private:
  [[nodiscard]] bool fits(const atomic<int>& ceiling, unsigned priority, unsigned width,
                          int included, unsigned highest = 0) const noexcept {
    head_count own;
    std::int64_t running = -included;
    for (unsigned each = highest; each <= priority; ++each) {
      own = count_at(each);
      running += own.running;
    }
    return running < std::int64_t{width} &&
           own.running + own.asleep - included < ceiling.load(std::memory_order_relaxed);
  }

  static void update(atomic<int>& limit, int value) noexcept {
    if (limit.load(std::memory_order_relaxed) != value)
      limit.store(value, std::memory_order_relaxed);
  }

  void recount(duty from, duty to) noexcept {
    if (atomic<int>* count = count_of(to)) count->fetch_add(1, std::memory_order_seq_cst);
    if (atomic<int>* count = count_of(from)) count->fetch_sub(1, std::memory_order_seq_cst);
  }

  atomic<int>* count_of(duty state) noexcept {
    const activity what = activity_of(state);
    if (what < activity::searching) return nullptr;
    if (what == activity::searching) return &searching_;
    return &(what == activity::running ? running_ : asleep_)[priority_of(state)];
  }

  alignas(cache_line) atomic<int> searching_{0};
  atomic<int> running_[priority_count] = {};
  atomic<int> asleep_[priority_count] = {};
  atomic<int> ceiling_[priority_count] = {INT_MAX, INT_MAX, INT_MAX, INT_MAX};
  atomic<int> reserve_ceiling_[priority_count] = {};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
