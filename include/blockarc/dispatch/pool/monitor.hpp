// The thread that watches the pool while tasks are left waiting, and otherwise sleeps without a
// timeout. At each look it takes a snapshot, has staffing.hpp decide, and acts on that.
#pragma once

#include <blockarc/detail/thread_start.hpp>
#include <blockarc/dispatch/pool/pool.hpp>
#include <blockarc/dispatch/pool/staffing.hpp>

#include <bit>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class monitor {
 public:
  [[noreturn]] static void main(pool& watched) noexcept {
    watched.monitor_.store(pool::monitor_state::awake, std::memory_order_relaxed);
    for (monitor me{watched};; me.pause()) me.look();
  }

 private:
  explicit monitor(pool& watched) noexcept : pool_(watched) {}

  void look() noexcept {
    const pool_snapshot now = survey();
    pool_.start_failed_.store(false, std::memory_order_relaxed);
    plan_ = decide_staffing(plan_, now);
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      pool_.crew_.set_ceiling(priority, plan_.of[priority].ceiling, plan_.of[priority].reserve);
    }
    pool_.staff();
    if (plan_.add_extra) add_extra();

    // Ever more seldom, since a wait that finds nothing to run will probably find nothing again.
    const bool stuck = !now.can_recruit && has_stalled_backlog(now);
    const nanos before = std::exchange(stuck_for_, stuck ? stuck_for_ + now.elapsed : 0);
    if (std::bit_width(static_cast<std::uint64_t>(stuck_for_ / millisecond)) >
        std::bit_width(static_cast<std::uint64_t>(before / millisecond))) {
      pool_.nudge_watchers();
    }
  }

  static bool has_stalled_backlog(const pool_snapshot& now) noexcept {
    for (const priority_snapshot& each : now.of) {
      if (each.backlog) return each.completed == 0;
    }
    return false;
  }

  void pause() noexcept {
    if (plan_.next_look != end_of_time) {
      pool_.monitor_wakeup_.park(deadline::in(plan_.next_look));
      return;
    }
    pool_.monitor_.store(pool::monitor_state::asleep, std::memory_order_seq_cst);
    pool_.staff();
    pool_.monitor_wakeup_.park();
  }

  pool_snapshot survey() noexcept {
    const nanos time = clock_now();
    const bool slept = plan_.next_look == end_of_time;
    pool_snapshot now;
    // A much longer pause than was meant has held up the whole process, which starves nobody.
    now.elapsed = slept ? 0 : lesser(time - looked_at_, plan_.next_look + millisecond);
    looked_at_ = time;
    awake_for_ += now.elapsed;
    pool_.beat_.store(static_cast<std::uint32_t>(awake_for_ / millisecond),
                      std::memory_order_relaxed);

    const lane_set waiting = pool_.backlog_.occupied_lanes();
    survey_workers(now, waiting, slept);
    const lane_set unserved = waiting & ~pool_.served_.exchange(0, std::memory_order_relaxed);
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      nanos& age = turn_ages_[priority];
      age = (unserved & 1U << lane_for(priority, true)) != 0 ? age + now.elapsed : 0;
      now.turn_age = greater(now.turn_age, age);

      priority_snapshot& own = now.of[priority];
      const head_count heads = pool_.crew_.count_at(priority);
      own.running = static_cast<unsigned>(greater(heads.running, 0));
      own.asleep = static_cast<unsigned>(greater(heads.asleep, 0));
      own.backlog = (waiting & both_lanes(priority)) != 0;
      if (own.asleep != 0) survey_line(own, priority);
    }
    now.width = pool_.width();
    now.threads = pool_.threads();
    now.can_recruit = pool_.can_recruit();
    return now;
  }

  /// Of each priority, those whose work is asleep; or both, if none is.
  [[nodiscard]] lane_set watched_lanes() const noexcept {
    lane_set watched = 0;
    for (const worker& each : pool_.crew_.workers) {
      if (activity_of(each.current()) >= activity::waiting)
        watched |= 1U << each.lane.load(std::memory_order_relaxed);
    }
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      if ((watched & both_lanes(priority)) == 0) watched |= both_lanes(priority);
    }
    return watched;
  }

  void survey_workers(pool_snapshot& now, lane_set waiting, bool slept) noexcept {
    unsigned index = ++looks_;
    unsigned joined[priority_count] = {};
    const lane_set watched = watched_lanes();
    nanos youngest = end_of_time;
    bool only_forks_wait = !pool_.backlog_.has_shared_tasks();
    for (worker& each : pool_.crew_.workers) {
      const duty state = each.current();
      const activity what = activity_of(state);
      const bool has_task = what == activity::extra || what >= activity::running;
      const bool is_extra =
          what == activity::extra || each.is_extra.load(std::memory_order_relaxed);
      std::uint32_t finished = 0;
      for (unsigned lane = 0; lane < lane_count; ++lane) {
        const std::uint32_t total = each.finished[lane].load(std::memory_order_relaxed);
        const std::uint32_t more = total - std::exchange(each.finished_before[lane], total);
        finished += more;
        // Other work would hide that the sleepers' stands still, or that it gains.
        if (more == 0 || (watched & 1U << lane) == 0 || slept) continue;
        priority_snapshot& own = now.of[priority_of(lane)];
        own.briefest_completed = own.completed == 0
                                     ? each.time_on_task
                                     : lesser(own.briefest_completed, each.time_on_task);
        own.completed += more;
      }
      const std::uint32_t joins = each.joined.load(std::memory_order_relaxed);
      const bool has_backlog = each.own.has_tasks(waiting);
      if (joins == each.joined_before && has_backlog) only_forks_wait = false;
      joined[priority_of(state)] += joins - std::exchange(each.joined_before, joins);
      const std::uint32_t admissions = each.admissions.load(std::memory_order_relaxed);
      if (std::exchange(each.admissions_before, admissions) != admissions && !slept) {
        now.of[priority_of(state)].line_moved = true;
      }
      each.time_on_task = has_task && finished == 0 ? each.time_on_task + now.elapsed : 0;
      if (what >= activity::extra) youngest = lesser(youngest, each.time_on_task);
      // One that has slept for long is no sign that there are too many.
      if (is_extra && (what == activity::extra || each.time_on_task < 1000 * millisecond)) {
        ++now.extras;
      }

      if (has_backlog && finished == 0 && !slept) {
        pool_.backlog_.strand(each.own, absence_of(what));
      }

      if (slept || !has_task || what == activity::waiting || finished > 16) {
        each.detector.reset();
      } else if (what != activity::blocked || ++index % 16 == 0) {  // There may be hundreds.
        if (examine(each, state)) now.of[priority_of(state)].found_blocked = true;
      }
    }
    if ((waiting & turn_lanes) != 0 && youngest != end_of_time) now.youngest_task = youngest;
    // Tasks that a join runs are progress too, unless they would hide that others are stuck.
    if (!only_forks_wait || slept) return;
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      now.of[priority].completed += joined[priority];
    }
  }

  /// There is no line if the holder of the lock can only be a worker that waits for an event.
  void survey_line(priority_snapshot& own, unsigned priority) const noexcept {
    std::uintptr_t lock = 0;
    unsigned length = 0;
    bool has_listener = false;
    for (const worker& each : pool_.crew_.workers) {
      const duty state = each.current();
      if (activity_of(state) < activity::running) continue;
      const std::uintptr_t awaited = activity_of(state) == activity::running
                                         ? 0
                                         : each.awaited.load(std::memory_order_relaxed);
      own.line_has_holder = own.line_has_holder || awaited == 0;
      has_listener = has_listener || awaited == awaits_event;
      if (awaited <= awaits_event || priority_of(state) != priority) continue;
      if (length++ != 0 && awaited != lock) return;
      lock = awaited;
    }
    if (own.line_has_holder || !has_listener) own.in_line = length;
  }

  /// Whether the worker has now become BLOCKED.
  bool examine(worker& each, duty state) noexcept {
    const bool was_blocked = activity_of(state) == activity::blocked;
    const system_thread thread = each.thread.load(std::memory_order_relaxed);
    const thread_status status =
        each.detector.examine(thread, was_blocked, each.time_on_task, looked_at_);
    const bool is_blocked = status == thread_status::blocked;
    if (is_blocked) each.note_sleep(awaited_by(thread));
    if (status == thread_status::unknown || is_blocked == was_blocked) return false;
    const unsigned priority = priority_of(state);
    pool_.crew_.correct(each, state,
                        is_blocked ? duty_of(activity::blocked, priority) : each.awake(priority));
    return is_blocked;
  }

  void add_extra() noexcept {
    for (nanos& age : turn_ages_) age = 0;
    if (pool_.backlog_.find_turn(pool_.queues_.is_starving, false).item == nullptr) return;
    if (!pool_.wake_worker(activity::extra)) pool_.start_worker(activity::extra);
  }

  pool& pool_;
  staffing plan_;
  unsigned looks_ = 0;
  nanos looked_at_ = 0;
  nanos awake_for_ = 0;
  nanos stuck_for_ = 0;
  nanos turn_ages_[priority_count] = {};
};

// Without a monitor the pool has no ceiling, still runs what it has accepted, and tries again at
// each need.
BLOCKARC_NOINLINE inline void pool::rouse_monitor() noexcept {
  monitor_state before = monitor_.load(std::memory_order_relaxed);
  if (before == monitor_state::awake || before == monitor_state::starting) return;
  const bool exists = before == monitor_state::asleep;
  if (!monitor_.compare_exchange_strong(before,
                                        exists ? monitor_state::awake : monitor_state::starting,
                                        std::memory_order_relaxed)) {
    return;
  }
  if (exists) return monitor_wakeup_.unpark();
  if (start_thread<&monitor::main, thread_role::monitor>(this) == 0) {
    // It may be a while before its first look.
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      crew_.set_ceiling(priority, lowest_ceiling(width()));
    }
  } else {
    monitor_.store(monitor_state::failed, std::memory_order_relaxed);
  }
}

inline void pool::nudge_watchers() noexcept {
  const spin_guard guard{watchers_lock_};
  for (auto* each = watchers_.oldest(); each != nullptr; each = each->next) each->wakeup.nudge();
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
