// How a queue gets its tasks run: posting its turn, and taking it. queue_state.hpp has the rules.
#pragma once

#include <blockarc/dispatch/core/queue_state.hpp>

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The main queue's way of posting its turn.
BLOCKARC_NOINLINE inline void announce_main_work() noexcept {
  runtime& shared = this_runtime();
  if (!shared.workers.divert(nullptr, 0)) shared.main_wakeup.unpark();
  if (const auto waker = shared.main_waker.load()) {
    attempt(waker, [&] { report_exception(shared.main_frame.queue->label()); });
  }
}

/// Admits the waiter at the front, or the waiting readers that are ahead of every barrier. A reader
/// left in the list is therefore waiting for a barrier or a resume, as deadlock.hpp assumes.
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
    if (can_admit(false) && std::exchange(readers_unblocked_, false)) {
      task_list readers;
      items_.extract(readers, is_waiter,
                     [&](const task& each) { return runs_alone(each.barrier); });
      while (!readers.empty()) let_in(readers.pop());
    }
    if (!front_is_admissible() || !is_waiter(*items_.front())) break;
    let_in(items_.pop());
    readers_unblocked_ = true;  // If that was a barrier, and was set aside.
  }
  return admitted;
}

inline void queue_state::settle_and_unlock() noexcept {
  task* admitted = waiters_ != 0 ? admit_waiters().front() : nullptr;
  if (!scheduled_ && front_is_runnable()) {
    scheduled_ = true;
    task* turn = turn_;
    const bool serial = role_ == queue_role::serial;
    queue_state* target = target_;
    // Pinned, because set_target() may drop this queue's own pin as soon as the lock is free.
    if (target != nullptr) target->pin();
    lock_.unlock();
    post_turn(turn, serial, target);
  } else {
    const bool finished = unused();
    lock_.unlock();
    if (finished) destroy(this);
  }
  while (admitted != nullptr) {
    static_cast<sync_waiter*>(std::exchange(admitted, admitted->next))->wakeup.unpark();
  }
}

inline void queue_state::post_turn(task* turn, bool serial, queue_state* target) noexcept {
  if (target == nullptr) return announce_main_work();
  if (target->role_ == queue_role::global) {
    return this_runtime().workers.post(turn, target->priority_, serial);
  }
  target->push(turn);
  target->unpin();
}

/// Whether a serial queue depends on `turn`, which the caller keeps in its list meanwhile.
inline bool queue_state::has_serial_work(task& turn) noexcept {
  queue_state& queue = owner_of(turn);
  const spin_guard guard{queue.lock_};
  if (&turn != queue.turn_ || !queue.front_is_runnable()) return false;
  if (queue.role_ == queue_role::serial) return true;
  for (task* each = queue.items_.front(); each != nullptr && queue.turns_ != 0; each = each->next) {
    if (each->kind == task_kind::turn && has_serial_work(*each)) return true;
  }
  return false;
}

/// Decides when a turn has gone on for long enough.
class turn_budget {
 public:
  static constexpr std::size_t unlimited = SIZE_MAX;

  turn_budget(const frame* host, std::size_t limit) noexcept
      : runtime_(this_runtime()), limit_(limit) {
    const bool outermost = host == nullptr || host->queue->role() == queue_role::global;
    // Read before the queue's lock is taken, so that no suspension falls between the two.
    interruptions_ =
        outermost ? runtime_.interruptions.load(std::memory_order_acquire) : host->interruptions;
    if (this_thread().simulated != nullptr) [[unlikely]] {
      simulated_limit_ = outermost && limit == unlimited ? 1 : limit;
      limit_ = 1;
      return;
    }
    if (limit != unlimited) return;
    if (!outermost) limit_ = quantum;
    const worker* me = this_thread().as_worker;
    if (me == nullptr) return;
    tolerated_at_first_ = me->dedicated ? pool::demand::overdue : pool::demand::some;
    tolerated_later_ = me->dedicated ? pool::demand::overdue : pool::demand::none;
  }

  [[nodiscard]] std::uint32_t interruptions() const noexcept { return interruptions_; }
  [[nodiscard]] std::size_t ran() const noexcept { return ran_; }

  /// Counts a task that ran in `held`, and says whether another may follow.
  bool ran_one(const frame& held) noexcept {
    if (++ran_ >= limit_ && (ran_ >= simulated_limit_ || !prolonged())) return false;
    if (overtaken()) [[unlikely]] {
      if (!still_open(held)) return false;
    }
    return runtime_.workers.current_demand() <=
           (ran_ < quantum ? tolerated_at_first_ : tolerated_later_);
  }

  /// Whether there is an interruption that still_open() has not looked into. Under the queue's lock
  /// this shows every one that preceded the submission of a task in its list.
  [[nodiscard]] bool overtaken() const noexcept {
    return runtime_.interruptions.load(std::memory_order_relaxed) != interruptions_;
  }

  /// Whether `held` and its targets may go on. No lock is held.
  BLOCKARC_COLD bool still_open(const frame& held) noexcept {
    // Each interruption is a release, so what caused the latest one is seen here.
    interruptions_ = runtime_.interruptions.load(std::memory_order_acquire);
    const frame* each = &held;
    for (; each->target != nullptr; each = each->target) {
      if (!each->queue->open_through(each->target->queue)) return false;
    }
    return each->queue->role() != queue_role::main ||
           runtime_.main_stop.load(std::memory_order_relaxed) != stop_request::at_once;
  }

 private:
  static constexpr std::size_t quantum = 16;

  BLOCKARC_COLD bool prolonged() const noexcept {
    return this_thread().simulated->prolong_turn(simulated_limit_ == unlimited);
  }

  const runtime& runtime_;
  std::size_t limit_;
  std::size_t simulated_limit_ = 0;  // Up to here, a simulator is asked after each task.
  std::size_t ran_ = 0;
  std::uint32_t interruptions_;
  pool::demand tolerated_at_first_ = pool::demand::desperate;
  pool::demand tolerated_later_ = pool::demand::desperate;
};

/// Runs tasks while the budget lasts.
inline void queue_state::run_tasks_and_unlock(const frame* host, turn_budget& budget) noexcept {
  for (bool more = true; more && front_is_runnable();) {
    if (role_ == queue_role::concurrent && this_thread().simulated != nullptr) [[unlikely]] {
      if (!serialised(host)) this_thread().simulated->shuffle(items_);
    }
    task* item = items_.pop();
    const bool alone = runs_alone(item->barrier);
    acquire(alone);
    last_entered_by_sync_ = false;
    // A serial queue hands over its whole list, so that its producers have the lock to themselves;
    // but not with a sync in it, which must stay withdrawable.
    task_list batch;
    if (role_ != queue_role::concurrent && waiters_ == 0) batch = std::move(items_);
    delisted(*item);
    if (item->kind == task_kind::errand) static_cast<sync_waiter*>(item)->admitted = true;
    // On a concurrent queue this posts the turn again, for another worker to join in.
    alone ? lock_.unlock() : settle_and_unlock();
    {
      frame_scope inside{this, host, alone, budget.interruptions()};
      for (;; item = batch.pop()) {
        item->run(item);
        more = budget.ran_one(inside.get());
        if (!more || batch.empty()) break;
      }
    }
    if (!more && stamp_.inherited()) return;  // The task forked, and this is the child.
    lock_.lock();
    items_.prepend(std::move(batch));
    release(alone);
    // Or a task submitted after a set_target(), or after a target's suspend(), could start here.
    more = more && !budget.overtaken();
  }
  settle_and_unlock();
}

inline void queue_state::take_turn(task* turn) noexcept {
  const frame* host = this_thread().innermost_frame;
  const bool under_main = last_target(*host).queue->role_ == queue_role::main;
  // drain_main() runs all that is ready, so a queue under the main queue gives up no share of it.
  turn_budget budget{host, under_main ? backlog() : turn_budget::unlimited};
  lock_.lock();
  // A target may have been suspended or retargeted since it started this turn.
  bool open = true;
  while (open && budget.overtaken()) [[unlikely]] {
    lock_.unlock();
    open = budget.still_open(*host);
    lock_.lock();
  }
  if (turn != turn_) [[unlikely]] {  // Left behind by set_target(), with a pin.
    lock_.unlock();
    if (turn != this) delete static_cast<spare_turn*>(turn);
    return unpin();
  }
  scheduled_ = false;
  open ? run_tasks_and_unlock(host, budget) : settle_and_unlock();
}

inline queue_state& queue_state::owner_of(task& turn) noexcept {
  return turn.spare ? static_cast<spare_turn&>(turn).queue : static_cast<queue_state&>(turn);
}

inline void queue_state::run_turn(task* turn) noexcept { owner_of(*turn).take_turn(turn); }

/// Returns how many tasks ran.
inline std::size_t queue_state::take_main_turn(std::size_t limit) noexcept {
  turn_budget budget{nullptr, limit};
  lock_.lock();
  scheduled_ = false;
  run_tasks_and_unlock(nullptr, budget);
  return budget.ran();
}

/// Runs the task at the front, if `waiter` is still behind it. The caller holds the target.
inline void queue_state::run_one_for(sync_waiter& waiter, const frame& host) noexcept {
  turn_budget budget{&host, 1};
  lock_.lock();
  waiter.away = false;
  if (waiter.admitted || waiter.set_aside || host.queue != target_) return lock_.unlock();
  run_tasks_and_unlock(&host, budget);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
