// How a queue gets its tasks run: posting its turn, and taking it. queue_state.hpp has the rules.
#pragma once

#include <blockarc/dispatch/core/queue_state.hpp>

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <utility>

namespace blockarc::inline BLOCKARC_ABI::detail {

/// The main queue's way of posting its turn.
inline void announce_main_work() noexcept {
  runtime& shared = this_runtime();
  shared.main_wakeup.unpark();
  if (const auto waker = shared.main_waker.load()) {
    attempt(waker, [&] { report_exception(shared.main_frame.queue->label()); });
  }
}

inline void queue_state::settle(std::unique_lock<spin_lock>& lock, task_list admitted) noexcept {
  if (waiters_ != 0 && front_is_admissible() && items_.front()->kind == task_kind::waiter) {
    admit_waiter(*items_.front());
    admitted.push(items_.pop());
  }
  const bool post = !scheduled_ && front_is_runnable();
  task* turn = turn_;
  queue_state* target = target_;
  if (post) {
    scheduled_ = true;
    // Pinned, because set_target() may drop this queue's own pin as soon as the lock is free.
    if (target != nullptr) target->pin();
  }
  const bool finished = unused();
  lock.unlock();

  while (!admitted.empty()) static_cast<sync_waiter*>(admitted.pop())->wakeup.unpark();
  if (finished) return destroy(this);
  if (!post) return;
  if (target == nullptr) return announce_main_work();
  if (!target->is_root() && turn->serial_work.load(std::memory_order_relaxed)) {
    target->inherit_serial_work();
  }
  target->push(turn);
  target->unpin();
}

// A turn of this queue may be in the pool already, so the mark goes up the whole chain at once.
inline void queue_state::inherit_serial_work() noexcept {
  if (serial_work.load(std::memory_order_relaxed)) return;
  const std::lock_guard frozen{this_runtime().graph_lock};
  for (queue_state* each = this; !each->is_root(); each = each->target_) {
    const spin_guard guard{each->lock_};
    each->serial_work.store(true, std::memory_order_relaxed);
    each->turn_->serial_work.store(true, std::memory_order_relaxed);
  }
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
        outermost ? runtime_.interruptions.load(std::memory_order_relaxed) : host->interruptions;
    const worker* me = this_thread().as_worker;
    yields_to_pool_ = me != nullptr && !me->dedicated && limit == unlimited;
    if (!outermost && limit == unlimited) limit_ = quantum;
  }

  [[nodiscard]] std::uint32_t interruptions() const noexcept { return interruptions_; }
  [[nodiscard]] std::size_t ran() const noexcept { return ran_; }

  /// Counts a task, and says whether another may follow.
  bool ran_one() noexcept {
    if (++ran_ >= limit_) return false;
    if (runtime_.interruptions.load(std::memory_order_relaxed) != interruptions_) return false;
    const pool::demand tolerated = ran_ < quantum ? pool::demand::some : pool::demand::none;
    return !yields_to_pool_ || runtime_.workers.current_demand() <= tolerated;
  }

 private:
  static constexpr std::size_t quantum = 16;

  const runtime& runtime_;
  std::size_t limit_;
  std::size_t ran_ = 0;
  std::uint32_t interruptions_;
  bool yields_to_pool_;
};

/// The front of the list must be runnable. A serial queue hands over its whole list, so that its
/// producers have the lock to themselves; but not with a sync in it, which must stay withdrawable.
inline task_list queue_state::admit_tasks() noexcept {
  acquire(runs_alone(items_.front()->barrier));
  if (role_ != queue_role::concurrent && waiters_ == 0) return std::move(items_);
  task_list batch;
  batch.push(items_.pop());
  delisted(*batch.front());
  if (batch.front()->kind == task_kind::errand) {
    static_cast<sync_waiter*>(batch.front())->admitted = true;
    progress_.wait_completed();
  }
  return batch;
}

/// Runs tasks while the budget lasts. Is called with the lock, and leaves it.
inline void queue_state::run_tasks(std::unique_lock<spin_lock>& lock, const frame* host,
                                   turn_budget& budget) noexcept {
  task_list admitted;
  for (bool more = true; more && front_is_runnable();) {
    const bool alone = runs_alone(items_.front()->barrier);
    task_list batch = admit_tasks();
    // On a concurrent queue this posts the turn again, for another worker to join in.
    settle(lock, std::move(admitted));
    {
      const frame_scope inside{{this, host, nullptr, alone, budget.interruptions()}};
      do {
        task* item = batch.pop();
        item->run(item);
        more = budget.ran_one();
      } while (more && !batch.empty());
    }
    lock.lock();
    items_.prepend(std::move(batch));
    admitted = release(alone);
  }
  settle(lock, std::move(admitted));
}

inline void queue_state::take_turn(task* turn) noexcept {
  const frame* host = this_thread().innermost_frame;
  const frame* root = host;
  while (root->target != nullptr) root = root->target;
  // drain_main() runs all that is ready, so a queue under the main queue gives up no share of it.
  turn_budget budget{host,
                     root->queue->role_ == queue_role::main ? backlog() : turn_budget::unlimited};
  std::unique_lock lock{lock_};
  if (turn != turn_) [[unlikely]] {  // Left behind by set_target(), with a pin.
    lock.unlock();
    if (turn != this) delete static_cast<spare_turn*>(turn);
    return unpin();
  }
  scheduled_ = false;
  run_tasks(lock, host, budget);
}

inline void queue_state::run_own_turn(task* turn) noexcept {
  static_cast<queue_state*>(turn)->take_turn(turn);
}

inline void queue_state::run_spare_turn(task* turn) noexcept {
  static_cast<spare_turn*>(turn)->queue.take_turn(turn);
}

/// Returns how many tasks ran.
inline std::size_t queue_state::take_main_turn(std::size_t limit) noexcept {
  turn_budget budget{nullptr, limit};
  std::unique_lock lock{lock_};
  scheduled_ = false;
  run_tasks(lock, nullptr, budget);
  return budget.ran();
}

/// Runs the task at the front, if `waiter` is still behind it. The caller holds the target.
inline void queue_state::run_one_for(const sync_waiter& waiter, const frame& host) noexcept {
  turn_budget budget{&host, 1};
  std::unique_lock lock{lock_};
  if (!waiter.admitted && host.queue == target_) run_tasks(lock, &host, budget);
}

}  // namespace blockarc::inline BLOCKARC_ABI::detail
