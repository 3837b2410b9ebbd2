// What the library's coroutines share, and how one hands the thread to another.
//
// Symmetric transfer needs a tail call, which GCC does not make without optimisation or under a
// sanitizer. So a task that is being run by a trampoline leaves its successor there and suspends,
// and any other coroutine starts a trampoline. when_all() leaves a list of tasks there. So no loop,
// chain or tree of awaits uses up stack.
//
// Whatever runs while a coroutine suspends is out of line. Inlined into the coroutine, it could
// have its variables kept in the frame, which another thread may have freed by then.
#pragma once

#include <blockarc/dispatch/core/roots.hpp>
#include <blockarc/dispatch/coroutine/frame_view.hpp>

#include <coroutine>
#include <string_view>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class rendezvous;

namespace exposed {

struct promise_base : viewed_frame {
  promise_base() = default;  // An aggregate would be initialised from the arguments.

  std::coroutine_handle<> self;
  promise_base* root = this;     // The outermost of our coroutines that is waiting for this one.
  rendezvous* joined = nullptr;  // Where it is awaited. If nowhere, the frame owns itself.
  promise_base* next_unstarted = nullptr;  // While it is in a trampoline's list.
  bool in_flight = false;  // Of a task: it has started, and neither ended nor been abandoned.
};

}  // namespace exposed

template <class Promise>
concept own_promise = std::is_base_of_v<promise_base, Promise>;

/// A suspended coroutine of any type.
struct resumable {
  template <class Promise>
  static resumable of(std::coroutine_handle<Promise> coroutine) noexcept {
    if constexpr (own_promise<Promise>) {
      promise_base& promise = coroutine.promise();
      promise.self = coroutine;
      return {coroutine, &promise};
    } else {
      return {coroutine, nullptr};
    }
  }

  std::coroutine_handle<> handle;
  promise_base* promise = nullptr;  // Null if the type is not one of ours.
};

/// The member_task::group of the tasks that resume a coroutine, by which a get() knows its own. It
/// is only ever compared.
inline object* family_of(const promise_base* promise) noexcept {
  return promise != nullptr ? pointer_at<object>(address_of(promise->root)) : nullptr;
}

/// Call inside a catch clause.
inline void report_escape_from_coroutine() noexcept {
  const frame* current = current_frame();
  report_exception(current != nullptr ? std::string_view(current->queue->label()) : "");
}

struct trampoline {
  /// Resumes `first`, and then each successor that is left, or else the next unstarted task. If the
  /// successor is `caller`, which is suspending further up this stack, returns true instead. No
  /// task is unstarted then, since `caller` has waited for them all.
  BLOCKARC_NOINLINE static bool run(resumable first, std::coroutine_handle<> caller = {}) noexcept {
    trampoline loop{nullptr, first};
    trampoline* const outer = std::exchange(this_thread().innermost_trampoline, &loop);
    while (loop.next.handle && loop.next.handle != caller) {
      const resumable step = std::exchange(loop.next, {});
      loop.running = step.promise;
      attempt(step.handle, report_escape_from_coroutine);
      if (!loop.next.handle && loop.unstarted != nullptr) {
        loop.next = {loop.unstarted->self, loop.unstarted};
        loop.unstarted = loop.unstarted->next_unstarted;
      }
    }
    this_thread().innermost_trampoline = outer;
    return static_cast<bool>(loop.next.handle);
  }

  /// Has `successor` run once `suspending` has returned. False if no trampoline resumed that task.
  static bool leave(const promise_base& suspending, resumable successor) noexcept {
    trampoline* loop = this_thread().innermost_trampoline;
    if (loop == nullptr || loop->running != &suspending) return false;
    loop->running = nullptr;
    loop->next = successor;
    return true;
  }

  /// Where a task that has not suspended since it started can put others, for them to start once it
  /// has. Every task is started by a trampoline.
  static promise_base*& first_unstarted() noexcept {
    return this_thread().innermost_trampoline->unstarted;
  }

  const promise_base* running;
  resumable next;
  promise_base* unstarted = nullptr;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
