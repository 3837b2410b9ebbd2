// How a queue gets its tasks run: posting its turn, and taking it. queue_state.hpp has the rules.
#pragma once

#include <blockarc/dispatch/core/queue_entry.hpp>
#include <blockarc/dispatch/core/turn_budget.hpp>

#include <cstddef>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The main queue's way of posting its turn.
BLOCKARC_NOINLINE inline void announce_main_work() noexcept {
  runtime& shared = this_runtime();
  if (!shared.diverted.takes(nullptr, 0)) shared.main_wakeup.unpark();
  shared.main_waker.call([&](const Block<void()>& waker) {
    attempt(waker, [&] { report_exception(shared.main_frame.queue->label()); });
  });
}

inline void queue_state::post(queue_turn* turn) noexcept {
  while (turn != nullptr) {
    queue_state* to = turn->target;
    if (to == nullptr) return announce_main_work();
    if (to->role_ == queue_role::global) return this_runtime().post(turn, to->priority_);
    turn = static_cast<queue_turn*>(to->inbox_.push(turn));
  }
}

inline queue_state::outcome queue_state::settle() noexcept {
  outcome then;
  if (waiters_ != 0) then.admitted = admit_waiters().front();
  refill();
  if (has_turn_ && items_.empty() && can_admit(false)) {
    has_turn_ = !inbox_.leave_token(turn_);
    if (has_turn_) collect();
  }
  if (front_is_runnable() && keep_turn()) {
    has_turn_ = false;
    then.to_post = turn_;
  } else if (unused()) {
    then.to_free = this;
  }
  return then;
}

inline void queue_state::outcome::carry_out() const noexcept {
  post(to_post);
  if (to_free != nullptr) destroy(to_free);
  for (task* each = admitted; each != nullptr;) {
    static_cast<sync_waiter*>(std::exchange(each, each->next))->wakeup.unpark();
  }
}

inline queue_state& queue_state::owner_of(task& turn) noexcept {
  return turn.spare ? static_cast<spare_turn&>(turn).queue : static_cast<queue_state&>(turn);
}

inline void queue_state::run_turn(task* turn) noexcept {
  owner_of(*turn).take_turn(static_cast<queue_turn*>(turn));
}

/// Whether a holder that came in through `host` may start another task.
inline bool queue_state::open_through(const queue_state* host) noexcept {
  if (stamp_.inherited()) return false;
  const spin_guard guard{lock_};
  return suspensions_ == 0 && frozen_target() == host;
}

/// Runs tasks while the budget lasts. Called inside change(), whose lock it gives up around each.
inline void queue_state::run_tasks(const frame* host, turn_budget& budget) noexcept {
  for (bool more = true; more && front_is_runnable();) {
    if (role_ == queue_role::concurrent && width_ == any_width && !serialised(host)) {
      allow_reordering(items_);
    }
    task* item = items_.pop();
    const bool alone = runs_alone(item->barrier);
    acquire(alone);
    // A serial queue hands over its whole list; but not with a sync in it, which must stay
    // withdrawable.
    task_list batch;
    if (role_ != queue_role::concurrent && waiters_ == 0) batch = std::move(items_);
    delisted(*item);
    if (item->kind == task_kind::errand) static_cast<sync_waiter*>(item)->admitted = true;
    // A concurrent queue posts its turn again, for another worker to join in.
    const outcome then = alone ? outcome{} : settle();
    lock_.unlock();
    then.carry_out();
    {
      frame_scope inside{this, host, alone, budget.interruptions()};
      for (;; item = batch.pop()) {
        item->run(item);
        more = budget.ran_one(inside.get());
        if (!more || batch.empty()) break;
      }
    }
    if (!more && stamp_.inherited()) return abandon_in_child();
    lock_.lock();
    items_.prepend(std::move(batch));
    release(alone);
    refill();
    // Or a task submitted after a set_target(), or after a target's suspend(), could start here.
    more = more && !budget.overtaken();
  }
}

inline void queue_state::take_turn(queue_turn* turn) noexcept {
  const frame* host = this_thread().innermost_frame;
  bool helped = host->sealed;
  const frame* root = host;
  while (root->target != nullptr) helped = (root = root->target)->sealed || helped;
  // drain_main() runs all that is ready, so a queue under the main queue gives up no share of it.
  const bool under_main = root->queue->role_ == queue_role::main;
  turn_budget budget{host, helped ? 1 : under_main ? backlog() : turn_budget::by_time};
  bool disowned = false;
  change([&] {
    // A target may have been suspended or retargeted since it started this turn.
    bool open = true;
    for (refill(); open && budget.overtaken(); refill()) {
      lock_.unlock();
      open = budget.still_open(*host);
      lock_.lock();
    }
    disowned = turn != turn_;
    if (disowned) return;
    has_turn_ = true;
    if (open) run_tasks(host, budget);
  });
  if (disowned) [[unlikely]] {  // By set_target(), which left it two pins.
    turn->target->unpin();
    if (turn != this) delete static_cast<spare_turn*>(turn);
    unpin();
  }
}

// A posted turn of the main queue is only an announcement, so it is KEPT again wherever it was.

/// Returns how many tasks ran.
inline std::size_t queue_state::take_main_turn(std::size_t limit) noexcept {
  turn_budget budget{nullptr, limit};
  change([&] {
    inbox_.take_token();
    has_turn_ = true;
    refill();
    run_tasks(nullptr, budget);
  });
  return budget.ran();
}

inline void queue_state::post_main_turn_anew() noexcept {
  change([&] {
    inbox_.take_token();
    has_turn_ = true;
  });
}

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
inline task* queue_state::take_for_own_place(task_filter awaited) noexcept {
  if (width_ == any_width) return nullptr;
  const spin_guard guard{lock_};
  if (suspensions_ != 0 || sharers_ < width_) return nullptr;
  collect();
  task* found = items_.find([&](const task& each) { return each.barrier || awaited(each); });
  if (found == nullptr || found->barrier) return nullptr;
  items_.remove(found);
  return found;
}

// The rest looks down from a turn, which the caller keeps in its list meanwhile. That keeps the
// turn's queue alive.

/// Whether a serial queue or a sync depends on `turn`.
inline bool queue_state::has_serial_work(task& turn) noexcept {
  queue_state& queue = owner_of(turn);
  const spin_guard guard{queue.lock_};
  queue.collect();
  if (&turn != queue.turn_ || !queue.front_is_runnable()) return false;
  const auto leads_to_one = [](task& each) {
    return each.kind == task_kind::turn && has_serial_work(each);
  };
  return queue.role_ == queue_role::serial || queue.waiters_ != 0 ||
         (queue.turns_ != 0 && queue.items_.find(leads_to_one));
}

/// The queue of `turn`, or one under it, that has an `awaited` task and only lacks a thread. It is
/// pinned.
inline queue_state* queue_state::find_runnable(task& turn, task_filter awaited) noexcept {
  queue_state& queue = owner_of(turn);
  const spin_guard guard{queue.lock_};
  queue.collect();
  if (&turn != queue.turn_ || !queue.front_is_runnable()) return nullptr;
  if (queue.items_.find(awaited) == nullptr) return queue.find_below(awaited);
  queue.pin();
  return &queue;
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

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
