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
  if (stamp_.inherited()) return;  // An earlier task of the main queue's batch has forked.
  const frame* host = this_thread().innermost_frame;
  bool helped = host->sealed;
  const frame* root = host;
  while (root->target != nullptr) helped = (root = root->target)->sealed || helped;
  // drain_main() runs all that is ready, so a queue under the main queue gives up no share of it.
  const bool under_main = root->queue->role_ == queue_role::main;
  turn_budget budget{host, helped ? 1 : under_main ? backlog() : turn_budget::by_time};
  bool is_stale = false;
  change([&] {
    // A target may have been suspended or retargeted since it started this turn.
    bool open = true;
    for (refill(); open && budget.overtaken(); refill()) {
      lock_.unlock();
      open = budget.still_open(*host);
      lock_.lock();
    }
    is_stale = turn != turn_;
    if (is_stale) return;
    has_turn_ = true;
    if (open) run_tasks(host, budget);
  });
  if (is_stale) [[unlikely]] {  // Disowned by set_target(), which left it two pins.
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

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
