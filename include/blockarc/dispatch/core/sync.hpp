// sync: the caller enters the queue and then each of its targets, runs the body, and leaves them.
//
// A caller that has to wait runs the earlier tasks of that queue itself, where no other thread
// would: if it is a worker, which saves the pool replacing it; if the pool cannot grow; or if it
// already shares a target, where a barrier could keep the queue's turn out.
#pragma once

#include <blockarc/arc/autorelease_pool.hpp>
#include <blockarc/detail/function_ref.hpp>
#include <blockarc/dispatch/core/deadlock.hpp>

#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

namespace blockarc::inline BLOCKARC_ABI::detail {

class sync_call {
 public:
  /// Runs `body` with `queue` as the current queue.
  static void run(queue_state& queue, bool barrier, function_ref<> body) {
    sync_call(queue, body).enter(queue, barrier);
  }

 private:
  // Helping nests on the stack, so a worker does it by choice only this deep.
  static constexpr unsigned max_helping_depth = 16;

  sync_call(const queue_state& wanted, function_ref<> body) noexcept
      : wanted_(wanted), body_(body) {}

  void enter(queue_state& queue, bool barrier) {
    if (queue.role() == queue_role::global) {
      return arrive(this_runtime().global_frames[queue.priority()]);
    }
    const bool alone = queue.runs_alone(barrier);
    if (const frame* held = held_by_caller(queue)) return reenter(*held, alone);
    if (queue.role() == queue_role::main) return send_errand(queue);

    acquire(queue, alone);
    const scope_exit leave{[&] { queue.leave(alone); }};
    frame_scope inside{{.queue = &queue, .exclusive = alone}};
    *link_ = &inside.get();
    link_ = &inside.get().target;
    const queue_pin target{adopt, queue.pinned_target()};
    enter(*target, false);
  }

  // A shared queue can be entered again at once. But another queue cannot come in through it if it
  // has a serial target, whose one running task is the caller.
  void reenter(const frame& held, bool alone) {
    if (alone || held.exclusive) refuse_self_sync(wanted_, *held.queue, origin_);
    for (const frame* each = &held; each != nullptr && held.queue != &wanted_;
         each = each->target) {
      if (each->exclusive) refuse_self_sync(wanted_, *each->queue, origin_);
    }
    arrive(held);
  }

  void arrive(const frame& last) {
    *link_ = &last;
    const frame_scope current{*first_};
    body_();
  }

  void acquire(queue_state& queue, bool alone) {
    // Handing the queue from sleeper to sleeper costs a context switch each time, and such a line
    // never ends while callers keep joining it. So behind another sync, first try for a while.
    for (unsigned round = 0; round < 24; ++round) {
      const queue_state::entry outcome = queue.try_enter(alone);
      if (outcome == queue_state::entry::entered) return;
      if (outcome == queue_state::entry::behind_tasks) break;
      round < 3 ? relax(32U << round) : yield_thread();
    }
    sync_waiter waiter;
    waiter.barrier = alone;
    if (queue.enter_or_enlist(waiter)) return;
    scope_exit give_up{[&] {
      if (queue.withdraw(waiter)) return;
      waiter.wakeup.park();
      queue.leave(alone);
    }};
    wait(queue, waiter);
    give_up.dismiss();
  }

  // Wakes ever less often to look again: the pool may have run out of threads meanwhile, or a new
  // barrier or target may have closed a cycle.
  void wait(queue_state& queue, sync_waiter& waiter) {
    for (nanos pause = millisecond;; pause = pause < 200 * millisecond ? pause * 2 : pause) {
      while (should_help(queue, waiter, pause > millisecond)) help(queue, waiter);
      if (notice_comes_soon(waiter.wakeup) && waiter.wakeup.park()) return;
      blocked_sync listed{queue, waiter};
      listed.enlist(wanted_, origin_);
      if (sleep_on(waiter.wakeup, deadline::in(pause), queue.progress())) return;
    }
  }

  static bool should_help(queue_state& queue, const sync_waiter& waiter, bool has_waited) {
    if (queue.is_root() || !queue.needs_thread_for(waiter)) return false;
    const thread_state& thread = this_thread();
    runtime& shared = this_runtime();
    {
      const std::lock_guard frozen{shared.graph_lock};
      const queue_state* each = queue.frozen_target();
      for (; !each->is_root(); each = each->frozen_target()) {
        const frame* held = find_frame(thread.innermost_frame, *each);
        if (held != nullptr) return !serialised(held);
      }
      if (each->role() == queue_role::main) return false;
    }
    if (thread.as_worker != nullptr && thread.helping_depth < max_helping_depth) return true;
    return (has_waited || thread.as_worker != nullptr) && shared.workers.exhausted();
  }

  /// Enters the targets of `queue`, as its turn would, and runs one task.
  void help(queue_state& queue, const sync_waiter& waiter) const {
    const queue_pin target{adopt, queue.pinned_target()};
    const auto run_one = [&] {
      thread_state& thread = this_thread();
      ++thread.helping_depth;
      queue.run_one_for(waiter, *thread.innermost_frame);
      --thread.helping_depth;
    };
    sync_call(wanted_, run_one).enter(*target, false);
  }

  /// The rest of the call, for the main thread to make with the caller's frames and pool.
  struct errand : sync_waiter {
    explicit errand(sync_call& rest) noexcept : sync_waiter(perform), call(rest) {}

    static void perform(task* erased) noexcept {
      auto& job = *static_cast<errand*>(erased);
      thread_state& thread = this_thread();
      {
        frame_scope as_caller{*thread.innermost_frame, job.caller.innermost_frame};
        std::swap(thread.autoreleased, job.caller.autoreleased);
        autorelease_pool* own_pool = std::exchange(thread.innermost_pool, nullptr);
        attempt([&] { job.call.arrive(as_caller.get()); },
                [&] { job.error = std::current_exception(); });
        thread.innermost_pool = own_pool;
        std::swap(thread.autoreleased, job.caller.autoreleased);
      }
      job.wakeup.unpark();
    }

    sync_call& call;
    thread_state& caller = this_thread();
    std::exception_ptr error;
  };

  void send_errand(queue_state& main) {
    errand job{*this};
    // The first growth is what makes a thread drain its entries when it ends.
    if (job.caller.autoreleased.full()) grow_entries(job.caller);
    main.enter_or_enlist(job);
    scope_exit give_up{[&] {
      if (!main.withdraw(job)) job.wakeup.park();
    }};
    wait(main, job);
    give_up.dismiss();
    if (job.error) std::rethrow_exception(job.error);
  }

  const queue_state& wanted_;
  const function_ref<> body_;
  const frame* const origin_ = this_thread().innermost_frame;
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
  const frame* root = queue.is_root() ? nullptr : queue.try_enter_directly(alone);
  if (root == nullptr) return detail::sync_slowly(queue, barrier, std::forward<F>(f));
  const scope_exit leave{[&queue, alone] { queue.leave(alone); }};
  const frame_scope inside{{.queue = &queue, .target = root, .exclusive = alone}};
  return std::invoke(std::forward<F>(f));
}

}  // namespace blockarc::inline BLOCKARC_ABI::detail
