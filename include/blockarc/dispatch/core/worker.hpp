// The life of a worker thread, from its start to its retirement. pool.hpp has the states.
#pragma once

#include <blockarc/dispatch/core/pool.hpp>

#include <cerrno>
#include <mutex>
#include <new>
#include <utility>

namespace blockarc::inline BLOCKARC_ABI::detail {

inline void pool::start_first_worker() {
  for (;; yield_thread()) {
    const spin_guard guard{lock_};
    if (started_.load(std::memory_order_relaxed) > 0) return;
    // Otherwise another thread is starting one, and may yet fail.
    if (threads_ == 0) {
      recruit({});
      break;
    }
  }
  if (const int error = start_worker({})) fail_to_start(error);
}

/// Completes a recruit(), or undoes it and returns the error.
inline int pool::start_worker(run_queue::entry assigned) noexcept {
  const bool searching = assigned.item == nullptr;
  const activity state = searching ? activity::running : activity::dedicated;
  std::unique_lock lock{lock_};
  worker* hired = retired_;
  if (hired != nullptr) {
    retired_ = hired->next_spare;
  } else if (auto* memory = try_allocate_array<worker>(1)) {
    hired = ::new (memory) worker;
    hired->owner = this;
    hired->next_record = std::exchange(records_, hired);
  }
  int error = ENOMEM;
  if (hired != nullptr) {
    hired->state = state;
    hired->searching = searching;
    hired->assigned = assigned;
    lock.unlock();
    error = start_thread<&work, thread_role::worker>(hired);
    lock.lock();
  }
  if (error == 0) {
    started_.fetch_add(1, std::memory_order_relaxed);
    start_failed_ = false;
    carry_out(lock, monitor_ == monitor_state::absent ? watch() : orders{});
    return 0;
  }
  if (hired != nullptr) {
    hired->state = activity::retired;
    hired->next_spare = std::exchange(retired_, hired);
  }
  --threads_;
  --count(state);
  searching_ -= searching ? 1 : 0;
  if (!searching) pending_.push(assigned);
  start_failed_ = true;
  // Others may have gone idle meanwhile, counting on this worker to take what is pending.
  carry_out(lock, staff());
  return error;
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
    thread.innermost_frame = &owner.root_frames_[next.priority];
    next.item->run(next.item);
  }
  thread.innermost_frame = nullptr;
  thread.as_worker = nullptr;
}

/// Nothing when the worker has retired.
inline run_queue::entry pool::next_task(worker& me) noexcept {
  std::unique_lock lock{lock_};
  for (bool spun = false;;) {
    me.ticks_on_task = 0;
    me.dedicated = me.assigned.item != nullptr;
    if (me.dedicated) return std::exchange(me.assigned, {});
    if (me.state != activity::running) set_state(me, activity::running);
    if (std::exchange(me.searching, false)) --searching_;

    const unsigned running = count(activity::running);
    const bool surplus = running > limits_.width;
    if (!surplus && !pending_.empty()) {
      const run_queue::entry next = pending_.pop();
      ++me.taken;
      taken_from_pending();
      carry_out(lock, staff());
      return next;
    }
    // One spinner is enough, and it leaves a processor for whoever is to post.
    if (!surplus && !spun && searching_ == 0 && running < processors_) {
      me.searching = true;
      ++searching_;
      called_.store(false, std::memory_order_relaxed);
      lock.unlock();
      spin_for_work();
      lock.lock();
      spun = true;
    } else if (rest(me, lock)) {
      spun = false;
    } else {
      return {};
    }
  }
}

// About the cost of sleeping and being woken. Looking seldom lets a producer build up a batch.
inline void pool::spin_for_work() noexcept {
  const deadline give_up = deadline::in(30'000);
  do {
    relax(48);
  } while (!called_.load(std::memory_order_relaxed) && !give_up.passed());
}

/// RUNNING -> IDLE, until recruited. False if it retires instead.
inline bool pool::rest(worker& me, std::unique_lock<spin_lock>& lock) noexcept {
  set_state(me, activity::idle);
  me.next_spare = std::exchange(idle_, &me);
  carry_out(lock, staff());
  for (deadline until = deadline::in(2000 * millisecond);; until = {}) {
    me.wakeup.park(until);
    lock.lock();
    if (me.state != activity::idle) {
      me.wakeup.park({0});  // Takes a notice that came just after the time ran out.
      return true;
    }
    // Work that was accepted may still arrive, and only the monitor would retry a failed start.
    if (started_.load(std::memory_order_relaxed) > 1 || monitor_exists_) break;
    lock.unlock();
  }
  worker** link = &idle_;
  while (*link != &me) link = &(*link)->next_spare;
  *link = me.next_spare;
  set_state(me, activity::retired);
  me.thread = {};
  me.next_spare = std::exchange(retired_, &me);
  --threads_;
  started_.fetch_sub(1, std::memory_order_relaxed);
  return false;
}

}  // namespace blockarc::inline BLOCKARC_ABI::detail
