// The thread that looks at the pool every millisecond while tasks are left waiting, and otherwise
// sleeps without a timeout. Each look:
//
//   1. asks the system about workers that have been slow, and marks them BLOCKED or RUNNING;
//   2. stops counting WAITING workers whose line has stopped moving;
//   3. if no task has been taken since the last look, asks busy queues to end their turn, and if
//      none has for 50 ms, gives a serial queue a DEDICATED worker;
//   4. staffs the pool, which replaces the workers that no longer count.
#pragma once

#include <blockarc/detail/cpu_time.hpp>
#include <blockarc/dispatch/core/pool.hpp>

#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class monitor {
 public:
  static void main(pool& watched) noexcept { monitor(watched).run(); }

 private:
  static constexpr nanos starvation = 50 * millisecond;
  // A tick is meant to last a millisecond, but Windows makes it up to this long. A longer one
  // means that the whole process was held up, which starves nobody.
  static constexpr nanos longest_tick = 16 * millisecond;
  static constexpr unsigned ticks_before_guess = 50;
  static constexpr unsigned ticks_before_sleep = 4;

  explicit monitor(pool& watched) noexcept : pool_(watched), lock_(watched.lock_) {
    lock_.lock();
    pool_.monitor_exists_ = true;
  }

  [[noreturn]] void run() noexcept {
    for (unsigned empty_ticks = 0;; ++tick_) {
      const unsigned dequeued = pool_.dequeued_;
      const bool was_pending = !pool_.pending_.empty();
      const bool sleep = !was_pending && empty_ticks >= ticks_before_sleep;
      if (sleep) pool_.monitor_ = pool::monitor_state::asleep;
      // Nothing can be done for a pool that has been at its limit for long, so look less often.
      const bool hopeless = stalled_ > 2 * starvation && !pool_.can_grow();
      lock_.unlock();
      const nanos parked = clock_now();
      pool_.monitor_wakeup_.park(
          sleep ? deadline{} : deadline{parked + (hopeless ? longest_tick : millisecond)});
      const nanos elapsed = clock_now() - parked;
      lock_.lock();

      pool_.start_failed_ = false;
      const bool moved = pool_.dequeued_ != dequeued;
      const nanos tick = elapsed < longest_tick ? elapsed : longest_tick;
      const nanos before = std::exchange(stalled_, was_pending && !moved ? stalled_ + tick : 0);
      empty_ticks = pool_.pending_.empty() && !sleep ? empty_ticks + 1 : 0;
      if (!pool_.pending_.empty() && !sleep) look(stalled_ / starvation > before / starvation);
    }
  }

  void look(bool starved) noexcept {
    unsigned index = 0;
    for (worker* each = pool_.records_; each != nullptr; each = each->next_record) {
      if (each->in_line != nullptr && (starved || pool_.stuck(*each->in_line))) {
        pool_.leave_line(*each);
      }
      // There may be hundreds of BLOCKED ones, so only a sixteenth of them are asked about.
      const bool suspect = each->state == activity::running
                               ? !each->searching && each->taken < 4
                               : each->state == activity::blocked && (tick_ + ++index) % 16 == 0;
      each->taken = 0;
      if (suspect) probe(*each);
    }
    if (pool_.pending_.empty()) return;

    if (stalled_ != 0) {
      // With no other thread to be had, a DEDICATED worker has to share too.
      pool_.demand_.store(pool_.can_recruit() ? pool::demand::overdue : pool::demand::desperate,
                          std::memory_order_relaxed);
      pool_.eager_posts_ = 256;
    }
    pool_.staff_and_unlock();
    lock_.lock();
    if (starved && pool_.searching_ == 0) dedicate();
  }

  void probe(worker& suspect) noexcept {
    const activity before = suspect.state;
    const system_thread thread = suspect.thread;
    const unsigned ticks = ++suspect.ticks_on_task;
    lock_.unlock();
    const thread_status status = examine(thread, suspect.meter, ticks);
    lock_.lock();
    // It may have moved on meanwhile.
    if (suspect.state != before || suspect.ticks_on_task == 0) return;
    if (status == thread_status::runnable) {
      pool_.set_state(suspect, activity::running);
    } else if (status == thread_status::blocked) {
      pool_.set_state(suspect, activity::blocked);
    }
  }

  /// Uses the best evidence that the system has. `ticks` counts the probes of the current task.
  static thread_status examine(system_thread thread, cpu_meter& meter, unsigned ticks) noexcept {
    if (ticks == 1) meter.reset();
    if (const thread_status told = status_of(thread); told != thread_status::unknown) return told;
    if (const nanos used = cpu_time_of(thread); used >= 0) return meter.judge(used, clock_now());
    // With none, a long task has to be taken for a blocked one.
    return ticks > ticks_before_guess ? thread_status::blocked : thread_status::unknown;
  }

  void dedicate() noexcept {
    if (!pool_.can_recruit()) return;
    const run_queue::entry turn = pool_.pending_.pop_turn(pool_.queues_.has_serial_work);
    if (turn.item == nullptr) return;
    pool_.taken_from_pending();
    pool_.recruit_and_unlock(turn);
    lock_.lock();
  }

  pool& pool_;
  spin_lock& lock_;  // Held, except while sleeping or probing.
  unsigned tick_ = 0;
  nanos stalled_ = 0;  // For how long tasks have waited while none was taken.
};

// Without a monitor the pool still runs what it has accepted, and tries again at each need.
BLOCKARC_NOINLINE inline void pool::rouse_monitor_and_unlock() noexcept {
  const monitor_state before = std::exchange(monitor_, monitor_state::awake);
  lock_.unlock();
  if (before == monitor_state::asleep) return monitor_wakeup_.unpark();
  if (start_thread<&monitor::main, thread_role::service>(this) == 0) return;
  const spin_guard guard{lock_};
  monitor_ = monitor_state::absent;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
