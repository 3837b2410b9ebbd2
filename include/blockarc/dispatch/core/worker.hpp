// The life of a worker thread, from its start to its retirement. pool.hpp has the states.
#pragma once

#include <blockarc/dispatch/core/pool.hpp>

#include <cerrno>
#include <memory>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

BLOCKARC_COLD inline void pool::start_first_worker() {
  for (;; yield_thread()) {
    lock_.lock();
    if (threads_ == 0) {
      if (const int error = recruit_and_unlock({})) fail_to_start(error);
      return;
    }
    lock_.unlock();
    // Otherwise another thread is starting one, and may yet fail.
    if (started_.load(std::memory_order_relaxed) > 0) return;
  }
}

/// Null if memory has run out.
inline worker* pool::vacant_record() noexcept {
  if (retired_ != nullptr) return std::exchange(retired_, retired_->next_spare);
  auto* record = try_allocate_array<worker>(1);
  if (record == nullptr) return nullptr;
  std::construct_at(record)->owner = this;
  record->next_record = std::exchange(records_, record);
  return record;
}

/// Wakes or starts a worker: to search, or to be dedicated to `assigned`. Returns 0 or an errno
/// value.
BLOCKARC_NOINLINE inline int pool::recruit_and_unlock(run_queue::entry assigned) noexcept {
  const bool searching = assigned.item == nullptr;
  const bool has_thread = idle_ != nullptr;
  worker* hired = has_thread ? std::exchange(idle_, idle_->next_spare) : vacant_record();
  int error = ENOMEM;
  if (hired != nullptr) {
    set_state(*hired, searching ? activity::running : activity::dedicated);
    hired->assigned = assigned;
    hired->searching = searching;
    searching_ += searching ? 1 : 0;
    if (has_thread) {
      const parker::wakeup wakeup = hired->wakeup.post();
      lock_.unlock();
      wakeup.send();
      return 0;
    }
    ++threads_;
    lock_.unlock();
    error = start_thread<&work, thread_role::worker>(hired);
    lock_.lock();
    if (error != 0) {
      searching_ -= searching ? 1 : 0;
      retire(*hired);
    }
  }
  start_failed_ = error != 0;
  if (error == 0) {
    used_ = true;
    started_.fetch_add(1, std::memory_order_relaxed);
    monitor_ == monitor_state::absent ? rouse_monitor_and_unlock() : lock_.unlock();
  } else {
    if (!searching) pending_.push(assigned);
    // Others may have gone idle meanwhile, counting on this worker to take what is pending.
    staff_and_unlock();
  }
  return error;
}

inline void pool::retire(worker& record) noexcept {
  set_state(record, activity::retired);
  record.thread = {};
  record.next_spare = std::exchange(retired_, &record);
  --threads_;
}

inline void pool::work(worker& me) noexcept {
  pool& owner = *me.owner;
  thread_state& thread = this_thread();
  thread.as_worker = &me;
  {
    const system_thread identity = this_system_thread();
    const spin_guard guard{owner.lock_};
    me.thread = identity;
  }
  // A task that forks leaves the child with no pool to come back to.
  while (thread.as_worker != nullptr) {
    const run_queue::entry next = owner.next_task(me);
    if (next.item == nullptr) break;
    thread.innermost_frame = &owner.queues_.root_frames[next.priority];
    next.item->run(next.item);
  }
  thread.innermost_frame = nullptr;
  thread.as_worker = nullptr;
}

/// Nothing when the worker has retired.
inline run_queue::entry pool::next_task(worker& me) noexcept {
  lock_.lock();
  for (bool spun = false;;) {
    me.ticks_on_task = 0;
    me.dedicated = me.assigned.item != nullptr;
    if (me.dedicated) {
      const run_queue::entry assigned = std::exchange(me.assigned, {});
      lock_.unlock();
      return assigned;
    }
    if (me.state != activity::running) set_state(me, activity::running);
    if (std::exchange(me.searching, false)) --searching_;

    const unsigned running = count(activity::running);
    const bool surplus = running > limits_.width;
    if (!surplus && !pending_.empty()) {
      const run_queue::entry next = pending_.pop();
      ++me.taken;
      taken_from_pending();
      staff_and_unlock();
      return next;
    }
    // One spinner is enough, and it leaves a processor for whoever is to post.
    if (!surplus && !spun && searching_ == 0 && running < processors_) {
      me.searching = true;
      ++searching_;
      called_.store(false, std::memory_order_relaxed);
      lock_.unlock();
      spin_for_work();
      lock_.lock();
      spun = true;
    } else if (rest(me)) {
      spun = false;
    } else {
      return {};
    }
  }
}

// About the cost of sleeping and being woken. Looking seldom lets a producer build up a batch.
BLOCKARC_NOINLINE inline void pool::spin_for_work() noexcept {
  const deadline give_up = deadline::in(30'000);
  do {
    relax(48);
  } while (!called_.load(std::memory_order_relaxed) && !give_up.passed());
}

/// RUNNING -> IDLE, until recruited. Returns with the lock, or retires and returns false without
/// it.
BLOCKARC_NOINLINE inline bool pool::rest(worker& me) noexcept {
  set_state(me, activity::idle);
  me.next_spare = std::exchange(idle_, &me);
  staff_and_unlock();
  for (deadline until = deadline::in(2000 * millisecond);; until = {}) {
    const bool woken = me.wakeup.park(until);
    lock_.lock();
    if (me.state != activity::idle) {
      if (!woken) me.wakeup.park({0});  // Takes a notice that came just after the time ran out.
      return true;
    }
    // Work that was accepted may still arrive, and only the monitor would retry a failed start.
    if (started_.load(std::memory_order_relaxed) > 1 || monitor_exists_) break;
    lock_.unlock();
  }
  worker** link = &idle_;
  while (*link != &me) link = &(*link)->next_spare;
  *link = me.next_spare;
  retire(me);
  started_.fetch_sub(1, std::memory_order_relaxed);
  lock_.unlock();
  return false;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
