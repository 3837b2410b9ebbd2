// Finding the tasks that a wait or the monitor is after, in a queue and in those under it, and
// running one out of turn. queue_state.hpp has the rules.
#pragma once

#include <blockarc/dispatch/core/queue_turn.hpp>

#include <cstddef>
#include <mutex>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Runs the task at the front, if `waiter` is still behind it. The caller holds the target.
inline void queue_state::run_one_for(sync_waiter& waiter, const frame& host) noexcept {
  turn_budget budget{&host, 1};
  change([&] {
    waiter.away = false;
    const bool waits = !waiter.admitted && !waiter.set_aside;
    if (waits && host.queue == frozen_target()) run_tasks(&host, budget);
  });
}

/// Runs a task that is `awaited`, or the front one if that has to go before it. The caller holds
/// the target.
inline void queue_state::run_one_for(task_filter awaited, const frame& host) noexcept {
  turn_budget budget{&host, 1};
  change([&] {
    collect();
    bool behind_barrier = false;
    task* found = items_.find([&](const task& each) {
      behind_barrier = behind_barrier || runs_alone(each.barrier);
      return awaited(each);
    });
    if (found == nullptr || host.queue != frozen_target() || !front_is_runnable()) return;
    if (!behind_barrier) {
      items_.remove(found);
      items_.push_front(found);
    }
    run_tasks(&host, budget);
  });
}

/// Takes an `awaited` task that lacks only a place in this queue, for the caller to run in its own.
/// It may overlook one that is not among the newest `reach`.
inline task* queue_state::take_for_own_place(task_filter awaited, std::size_t reach) noexcept {
  if (width_ == any_width || is_held_up()) return nullptr;
  const spin_guard guard{lock_};
  if (suspensions_ != 0 || sharers_ < width_) return nullptr;
  collect();
  if (barriers_ == 0) return items_.extract_recent(awaited, reach);
  task* found = items_.find([&](const task& each) { return each.barrier || awaited(each); });
  if (found == nullptr || found->barrier) return nullptr;
  items_.remove(found);
  return found;
}

/// Calls `look(queue)` for the queue of `turn`, with that locked; unless the turn is disowned. The
/// caller keeps the turn in its list meanwhile, which keeps the queue alive.
template <class Look>
auto queue_state::look_down(task& turn, Look look) noexcept {
  using result = decltype(look(owner_of(turn)));
  if (static_cast<queue_turn&>(turn).disowned.load(std::memory_order_relaxed)) return result{};
  queue_state& queue = owner_of(turn);
  const spin_guard guard{queue.lock_};
  queue.collect();
  return &turn == queue.turn_ ? look(queue) : result{};
}

/// Whether a serial queue or a sync depends on `turn`.
inline bool queue_state::has_serial_work(task& turn) noexcept {
  return look_down(turn, [](queue_state& queue) {
    const auto leads_to_one = [](task& each) {
      return each.kind == task_kind::turn && has_serial_work(each);
    };
    return queue.front_is_runnable() && (queue.role_ == queue_role::serial || queue.waiters_ != 0 ||
                                         (queue.turns_ != 0 && queue.items_.find(leads_to_one)));
  });
}

/// The queue of `turn`, or one under it, that has an `awaited` task and only lacks a thread. It is
/// pinned.
inline queue_state* queue_state::find_runnable(task& turn, task_filter awaited) noexcept {
  return look_down(turn, [&](queue_state& queue) -> queue_state* {
    if (!queue.front_is_runnable()) return nullptr;
    if (queue.items_.find(awaited) == nullptr) return queue.find_below(awaited);
    queue.pin();
    return &queue;
  });
}

/// The same for the queues under this one, which the caller shares.
inline queue_state* queue_state::find_kept_out(task_filter awaited) noexcept {
  const spin_guard guard{lock_};
  collect();
  return turns_ != 0 ? find_below(awaited) : nullptr;
}

inline queue_state* queue_state::find_below(task_filter awaited) noexcept {
  queue_state* found = nullptr;
  items_.find([&](task& each) {
    if (each.kind == task_kind::turn) found = find_runnable(each, awaited);
    return found != nullptr;
  });
  return found;
}

/// Whether an `awaited` task is in this queue, which is locked, or under it.
inline bool queue_state::has_task(task_filter awaited) noexcept {
  return items_.find([&](task& each) {
    if (each.kind != task_kind::turn) return awaited(each);
    return look_down(each, [&](queue_state& below) { return below.has_task(awaited); });
  });
}

/// Whether a sync that is waiting for this queue keeps an `awaited` task out of one below. Needs
/// the graph lock.
inline bool queue_state::holds_back(const sync_waiter& waiter, task_filter awaited) noexcept {
  for (const frame* each = waiter.entered; each != nullptr; each = each->target) {
    // After a set_target() it is about to start again, and the order of the locks may have changed.
    if (each->queue->frozen_target() != (each->target ? each->target->queue : this)) return false;
  }
  for (const frame* each = waiter.entered; each != nullptr; each = each->target) {
    queue_state& below = *each->queue;
    const spin_guard guard{below.lock_};
    below.collect();
    if (!below.front_is_admissible() && below.has_task(awaited)) return true;
  }
  return false;
}

/// admit_early() for such a sync, on behalf of the caller. False if there is none.
inline bool queue_state::admit_holder_of(task_filter awaited) noexcept {
  std::unique_lock frozen{this_runtime().graph_lock};
  std::unique_lock lock{lock_};
  if (waiters_ == 0 || !is_open()) return false;
  auto* holder = static_cast<sync_waiter*>(items_.extract_first([&](task& each) {
    if (each.kind != task_kind::waiter || each.barrier) return false;
    const auto& waiter = static_cast<sync_waiter&>(each);
    return !waiter.away && holds_back(waiter, awaited);
  }));
  if (holder == nullptr) return false;
  admit_waiter(*holder);
  lock.unlock();
  frozen.unlock();
  holder->wakeup.unpark();
  return true;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
