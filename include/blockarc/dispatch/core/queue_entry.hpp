// How a sync gets into a queue, and out. queue_state.hpp has the rules.
#pragma once

#include <blockarc/dispatch/core/queue_state.hpp>

#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

// A reader has to wait only for barriers, not for earlier readers to start; unless the width is
// limited, when it would take a place that they have waited for.
inline bool queue_state::admit_sync(bool alone) noexcept {
  collect();
  const bool in_line = alone || width_ != any_width;
  if (!can_admit(alone) || (in_line ? !items_.empty() : barriers_ != 0)) return false;
  acquire(alone);
  return true;
}

inline void queue_state::admit_waiter(task& waiter) noexcept {
  delisted(waiter);
  acquire(waiter.barrier);
  static_cast<sync_waiter&>(waiter).admitted = true;
}

/// Admits the waiters at the front, and the waiting readers that are ahead of every barrier. A
/// reader left in the list is therefore waiting for a barrier, a place or a resume, as deadlock.hpp
/// assumes.
BLOCKARC_NOINLINE inline task_list queue_state::admit_waiters() noexcept {
  const auto is_waiter = [](const task& each) { return each.kind == task_kind::waiter; };
  task_list admitted;
  const auto let_in = [&](task* item) {
    auto& waiter = static_cast<sync_waiter&>(*item);
    waiter.set_aside = waiter.away;
    if (waiter.away) return delisted(waiter);
    admit_waiter(waiter);
    admitted.push(item);
  };
  for (;;) {
    if (width_ == any_width && can_admit(false) && readers_unblocked_) {
      readers_unblocked_ = false;
      task_list readers = items_.extract(
          items_.front(), is_waiter, [&](const task& each) { return runs_alone(each.barrier); });
      while (!readers.empty()) let_in(readers.pop());
    }
    if (!front_is_admissible() || !is_waiter(*items_.front())) break;
    let_in(items_.pop());
    readers_unblocked_ = true;  // If that was a barrier, and was set aside.
  }
  return admitted;
}

/// Enters, if that needs no wait and the target is a global queue. Returns the target's frame.
inline const frame* queue_state::try_enter_directly(bool alone) noexcept {
  const spin_guard guard{lock_};
  const queue_state& to = *frozen_target();
  if (to.role_ != queue_role::global || !admit_sync(alone)) return nullptr;
  return &this_runtime().global_frames[to.priority_];
}

inline queue_state::entry queue_state::try_enter(bool alone) noexcept {
  const spin_guard guard{lock_};
  if (admit_sync(alone)) return entry::entered;
  if (items_.empty()) return suspensions_ == 0 ? entry::behind_holder : entry::behind_tasks;
  return waiters_ != 0 ? entry::behind_syncs : entry::behind_tasks;
}

inline std::uint32_t queue_state::waiting_syncs() noexcept {
  const spin_guard guard{lock_};
  return waiters_;
}

/// Enters, or lists `waiter` and returns false. Its notice then comes once it is admitted; that of
/// an errand, once it has run.
inline bool queue_state::enter_or_enlist(sync_waiter& waiter) noexcept {
  bool entered = false;
  change([&] {
    collect();
    entered = waiter.kind == task_kind::waiter && admit_sync(waiter.barrier);
    if (entered) return;
    listed(waiter);
    items_.push(&waiter);
  });
  return entered;
}

/// Takes a waiter off the list. False if it has been admitted.
inline bool queue_state::withdraw(sync_waiter& waiter) noexcept {
  bool was_listed = false;
  change([&] {
    was_listed = !waiter.admitted;
    if (!was_listed) return;
    items_.remove(&waiter);
    delisted(waiter);
    readers_unblocked_ = true;
  });
  return was_listed;
}

inline void queue_state::leave(bool alone) noexcept {
  lock_.lock();
  release(alone);
  // The usual end of an uncontended sync, which leaves nothing to settle.
  if (items_.empty() && !has_turn_ && !unused()) return lock_.unlock();
  const outcome then = settle();
  lock_.unlock();
  then.carry_out();
}

inline void queue_state::mark_away(sync_waiter& waiter) noexcept {
  const spin_guard guard{lock_};
  waiter.away = true;
}

/// A waiter that was set aside goes to the front.
inline void queue_state::mark_back(sync_waiter& waiter) noexcept {
  change([&] {
    waiter.away = false;
    if (!std::exchange(waiter.set_aside, false)) return;
    listed(waiter);
    items_.push_front(&waiter);
    readers_unblocked_ = true;
  });
}

/// Admits a waiting reader ahead of the barriers and beyond the width, on behalf of a reader that
/// is waiting for it. False if the queue is suspended, or a barrier is running.
inline bool queue_state::admit_early(sync_waiter& waiter) noexcept {
  {
    const spin_guard guard{lock_};
    if (waiter.admitted || !is_open()) return waiter.admitted;
    items_.remove(&waiter);
    admit_waiter(waiter);
  }
  waiter.wakeup.unpark();
  return true;
}

inline bool queue_state::has_admitted(const sync_waiter& waiter) noexcept {
  const spin_guard guard{lock_};
  return waiter.admitted;
}

/// Whether `waiter`, or with null a newcomer, has to wait for all who share the queue to leave.
inline bool queue_state::waits_for_sharers(const sync_waiter* waiter) noexcept {
  const spin_guard guard{lock_};
  collect();
  if (width_ == 1 || barriers_ == 0) return width_ == 1;
  return items_.find([&](const task& each) { return each.barrier || &each == waiter; })->barrier;
}

/// Whether `waiter` is held up by a task that only lacks a thread.
inline bool queue_state::needs_thread_for(const sync_waiter& waiter) noexcept {
  const spin_guard guard{lock_};
  return !waiter.admitted && !waiter.set_aside && front_is_runnable();
}

/// Whether nothing more can start until one of those who share the queue has left it.
inline bool queue_state::keeps_work_out() noexcept {
  const spin_guard guard{lock_};
  refill();
  return is_open() && !items_.empty() && !front_is_admissible();
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
