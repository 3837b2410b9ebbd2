// sync: the caller enters the queue and then each of its targets, runs the body, and leaves them.
//
// If a queue is suspended or retargeted while the caller waits further up, it lets go of them all
// and starts again.
//
// A caller that has to wait runs the earlier tasks of that queue itself only where no other thread
// could: if none can be had, or if it already shares a target that keeps the queue's turn out.
#pragma once

#include <blockarc/arc/autorelease_pool.hpp>
#include <blockarc/detail/function_ref.hpp>
#include <blockarc/dispatch/core/deadlock.hpp>

#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class sync_call {
 public:
  /// Runs `body` with `queue` as the current queue.
  static void run(queue_state& queue, bool barrier, function_ref<> body) {
    allow_overtaking();
    note_sync(queue);
    for (bool done = false; !done;) {
      sync_call call{queue, body};
      call.enter(queue, barrier);
      done = call.done_;
    }
    allow_overtaking();
  }

  /// Enters the targets of `queue`, as its turn would, and calls `body(host)` to run a task of it.
  /// Nothing is called if a target is suspended or retargeted meanwhile.
  static void stand_in_for_turn(queue_state& queue, function_ref<const frame&> body) {
    sync_call(queue, [] {}).enter_targets(queue, body, nullptr);
  }

 private:
  /// A queue that has been entered, and the target that it had then.
  struct step {
    queue_state& queue;
    const queue_state& target;
    const step* below;
  };

  /// The wait for whose sake this call enters the targets of a queue.
  struct helped_wait {
    queue_state& queue;
    const sync_waiter& waiter;
  };

  sync_call(const queue_state& wanted, function_ref<> body) noexcept
      : wanted_(wanted), body_(body), origin_(this_thread().innermost_frame) {}

  sync_call(const sync_call& outer, function_ref<> body, const helped_wait* helped) noexcept
      : wanted_(outer.wanted_), body_(body), origin_(outer.origin_), helped_(helped) {}

  [[nodiscard]] bool obsolete() const noexcept {
    for (const step* each = steps_; each != nullptr; each = each->below) {
      if (!each->queue.open_through(&each->target)) return true;
    }
    return helped_ != nullptr && !helped_->queue.needs_thread_for(helped_->waiter);
  }

  void enter(queue_state& queue, bool barrier) {
    if (queue.role() == queue_role::global) {
      return arrive(this_runtime().global_frames[queue.priority()]);
    }
    const bool alone = queue.runs_alone(barrier);
    if (const frame* held = held_by_caller(queue)) {
      if (alone || held->exclusive) refuse_self_sync(wanted_, queue, origin_);
      // Otherwise it is shared by a wait that is running the caller, who has to queue like anyone.
      if (const frame* own = find_entered(this_thread().innermost_frame, queue))
        return reenter(*own);
    }
    if (queue.role() == queue_role::main) return send_errand(queue);
    if (!acquire(queue, alone)) return;
    const scope_exit leave{[&] { queue.leave(alone); }};
    enter_target_of(queue, alone);
  }

  void enter_target_of(queue_state& queue, bool alone) {
    frame_scope inside{&queue, nullptr, alone};
    *link_ = &inside.get();
    link_ = &inside.get().target;
    const queue_pin target{adopt, queue.pinned_target()};
    const step entered{queue, *target, steps_};
    steps_ = &entered;
    const scope_exit pop{[&] { steps_ = entered.below; }};
    enter(*target, false);
  }

  // A shared queue can be entered again at once. But if it has a serial target, that is only for
  // the one task that runs there, and not for another queue to come in through.
  void reenter(const frame& held) {
    // Shared by a sync that is still on its way up, and whose targets have been changed since.
    if (!last_target(held).queue->is_root()) return enter_target_of(*held.queue, false);
    if (held.queue != &wanted_ || !is_own(held)) {
      for (const frame* each = &held; each != nullptr; each = each->target) {
        if (each->exclusive) refuse_self_sync(wanted_, *each->queue, origin_);
      }
    }
    arrive(held);
  }

  void arrive(const frame& last) {
    if (obsolete()) return;
    done_ = true;
    *link_ = &last;
    const frame_scope current{*first_};
    body_();
  }

  // Handing the queue from sleeper to sleeper costs a context switch each time, and such a line
  // never ends while callers keep joining it. So a caller first spins, and stays out of a line for
  // as long as that keeps getting shorter. It does not yield, which on a busy processor takes far
  // longer.
  static bool barge(queue_state& queue, bool alone) noexcept {
    using entry = queue_state::entry;
    deadline give_up;
    std::uint32_t shortest = UINT32_MAX;
    for (unsigned round = 0;; ++round) {
      const entry outcome = queue.try_enter(alone);
      if (outcome == entry::entered) return true;
      if (outcome == entry::behind_tasks || is_simulated()) return false;
      if (round < 4) {
        relax(16U << round);
        continue;
      }
      if (outcome != entry::behind_syncs) return false;
      if (const std::uint32_t length = queue.waiting_syncs(); length < shortest) {
        shortest = length;
        give_up = deadline::in(millisecond / 3);
      } else if (give_up.passed()) {
        return false;
      }
      nap_beside(queue);
    }
  }

  // The line may need this worker's place for a task that is in it.
  static void nap_beside(const queue_state& queue) noexcept {
    worker* me = this_thread().as_worker;
    if (me != nullptr) me->owner.begin_wait(*me, address_of(&queue));
    nap();
    if (me != nullptr) me->owner.end_wait(*me);
  }

  /// False if the call has become obsolete.
  bool acquire(queue_state& queue, bool alone) {
    if (barge(queue, alone)) return true;
    sync_waiter waiter;
    waiter.barrier = alone;
    waiter.entered = first_;
    if (queue.enter_or_enlist(waiter)) return true;
    scope_exit give_up{[&] {
      if (queue.withdraw(waiter)) return;
      waiter.wakeup.park();
      queue.leave(alone);
    }};
    if (!wait(queue, waiter)) return false;
    give_up.dismiss();
    if (worker* me = this_thread().as_worker) worker::add_one(me->admissions);
    return true;
  }

  // Wakes ever less often to look again: the pool may have run out of threads meanwhile, or a new
  // barrier or target may have closed a cycle.
  bool wait(queue_state& queue, sync_waiter& waiter) {
    thread_shortage shortage{thread_shortage::for_sync};
    for (nanos pause = millisecond;; pause = longer(pause)) {
      while (must_help(queue, waiter, shortage)) help(queue, waiter);
      if (notice_comes_soon(waiter.wakeup) && waiter.wakeup.park()) return true;
      if (obsolete()) return false;
      if (queue.needs_thread_for(waiter)) await_turn_of(queue);
      blocked_sync listed{queue, waiter, origin_};
      listed.enlist(wanted_);
      if (sleep_on(waiter.wakeup, deadline::in(pause), wait_kind::polling, &queue)) return true;
    }
  }

  /// Tells the pool which of its turns leads to `queue`.
  static void await_turn_of(const queue_state& queue) {
    if (queue.is_root() || this_thread().as_worker == nullptr) return;
    std::unique_lock frozen{this_runtime().graph_lock};
    const queue_state* last = &queue;
    while (!last->frozen_target()->is_root()) last = last->frozen_target();
    const task* turn = last->frozen_turn();
    const queue_state& root = *last->frozen_target();
    frozen.unlock();
    if (root.role() == queue_role::global) this_runtime().workers.await_turn(turn, root.priority());
  }

  static bool must_help(queue_state& queue, const sync_waiter& waiter, thread_shortage& shortage) {
    if (queue.is_root() || !queue.needs_thread_for(waiter)) return false;
    {
      const std::lock_guard frozen{this_runtime().graph_lock};
      queue_state* each = queue.frozen_target();
      for (; !each->is_root(); each = each->frozen_target()) {
        const frame* held = find_frame(this_thread().innermost_frame, *each);
        if (held == nullptr) continue;
        if (serialised(held)) return false;
        if (each->keeps_work_out()) return true;
      }
      if (each->role() == queue_role::main) return false;
    }
    return shortage.is_hopeless();
  }

  void help(queue_state& queue, sync_waiter& waiter) const {
    const queue_pin alive{queue};
    queue.mark_away(waiter);
    const scope_exit back{[&] { queue.mark_back(waiter); }};
    const helped_wait helped{queue, waiter};
    enter_targets(queue, [&](const frame& host) { queue.run_one_for(waiter, host); }, &helped);
  }

  void enter_targets(queue_state& queue, function_ref<const frame&> body,
                     const helped_wait* helped) const {
    const queue_pin target{adopt, queue.pinned_target()};
    const auto inside = [&] { body(helping_scope(*this_thread().innermost_frame).host()); };
    sync_call(*this, inside, helped).enter(*target, false);
  }

  /// The rest of the call, for the main thread to make with the caller's frames and pool.
  struct errand : sync_waiter {
    explicit errand(sync_call& rest) noexcept : sync_waiter(perform), call(rest) {}
    ~errand() { this_thread().autoreleased = entries; }

    static void perform(task* erased) noexcept {
      auto& job = *static_cast<errand*>(erased);
      thread_state& thread = this_thread();
      {
        frame_scope as_caller{*thread.innermost_frame, job.frames};
        const once_scope same_flags{job.flags};
        std::swap(thread.autoreleased, job.entries);
        autorelease_pool* own_pool = std::exchange(thread.innermost_pool, nullptr);
        attempt([&] { job.call.arrive(as_caller.get()); },
                [&] { job.error = std::current_exception(); });
        thread.innermost_pool = own_pool;
        std::swap(thread.autoreleased, job.entries);
      }
      job.wakeup.unpark();
    }

    sync_call& call;
    const frame* const frames = this_thread().innermost_frame;
    const once_run* const flags = this_thread().running_once;
    plain_vector<pool_entry> entries = std::exchange(this_thread().autoreleased, {});
    std::exception_ptr error;
  };

  void send_errand(queue_state& main) {
    // The first growth is what makes a thread drain its entries when it ends.
    if (this_thread().autoreleased.full()) grow_entries(this_thread());
    errand job{*this};
    main.enter_or_enlist(job);
    {
      scope_exit give_up{[&] {
        if (!main.withdraw(job)) sleep_on(job.wakeup, {}, wait_kind::binding);
      }};
      if (wait(main, job)) give_up.dismiss();
    }
    if (job.error) std::rethrow_exception(job.error);
  }

  const queue_state& wanted_;
  const function_ref<> body_;
  const frame* const origin_;  // In which the program made the call.
  const helped_wait* const helped_ = nullptr;
  const step* steps_ = nullptr;
  bool done_ = false;
  const frame* first_ = nullptr;  // The frames entered so far, linked by `target`.
  const frame** link_ = &first_;
};

/// Carries the result of a call out of a function that returns nothing.
template <class R>
class result_slot {
 public:
  template <class F>
  void fill(F&& f) {
    if constexpr (std::is_void_v<R>) {
      std::invoke(std::forward<F>(f));
    } else if constexpr (std::is_reference_v<R>) {
      R&& result = std::invoke(std::forward<F>(f));
      value_ = std::addressof(result);
    } else {
      value_.emplace(std::invoke(std::forward<F>(f)));
    }
  }

  R take() {
    if constexpr (std::is_reference_v<R>) {
      return static_cast<R>(**value_);
    } else if constexpr (!std::is_void_v<R>) {
      return std::move(*value_);
    }
  }

 private:
  std::optional<std::conditional_t<std::is_object_v<R>, std::remove_cv_t<R>, std::add_pointer_t<R>>>
      value_;
};

template <class F>
BLOCKARC_NOINLINE std::invoke_result_t<F> sync_slowly(queue_state& queue, bool barrier, F&& f) {
  result_slot<std::invoke_result_t<F>> result;
  sync_call::run(queue, barrier, [&] { result.fill(std::forward<F>(f)); });
  return result.take();
}

template <class F>
std::invoke_result_t<F> sync(queue_state& queue, bool barrier, F&& f) {
  queue.check_usable();
  const bool alone = queue.runs_alone(barrier);
  const bool indirect = queue.is_root() || is_simulated();
  const frame* root = indirect ? nullptr : queue.try_enter_directly(alone);
  if (root == nullptr) [[unlikely]] {
    return detail::sync_slowly(queue, barrier, std::forward<F>(f));
  }
  const scope_exit leave{[&queue, alone] { queue.leave(alone); }};
  const frame_scope inside{&queue, root, alone};
  return std::invoke(std::forward<F>(f));
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
