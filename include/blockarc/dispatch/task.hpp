// A lazy coroutine with a result.
#pragma once

#include <blockarc/dispatch/coroutine.hpp>
#include <blockarc/dispatch/coroutine/task_promise.hpp>

#include <coroutine>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::exposed {

template <class T>
class task_awaiter : public std::suspend_always {
 public:
  explicit task_awaiter(frame_owner child) noexcept : child_(std::move(child)) {}

  template <class Promise>
  BLOCKARC_NOINLINE bool await_suspend(std::coroutine_handle<Promise> coroutine,
                                       site at = site::current()) {
    promise_base& child = child_.promise();
    meeting_.expect(1, resumable::of(coroutine), at);
    const resumable first = meeting_.enlist(child);
    if constexpr (std::is_base_of_v<task_promise_base, Promise>) {
      if (trampoline::leave(coroutine.promise(), first)) return true;
    }
    return !trampoline::run(first, coroutine);
  }

  T await_resume() { return child_.template take<T>(); }

 private:
  frame_owner child_;
  rendezvous meeting_;
};

}  // namespace detail::exposed

namespace dispatch {

/// The return type of a coroutine that gives a `T` or an exception. Its body starts when the task
/// is awaited or got, and either leaves the task empty: doing so again throws usage_error. A task
/// that is dropped before then frees its arguments, and never runs. Move-only.
template <class T>
class [[nodiscard]] task {
 public:
  using promise_type = detail::task_promise<T>;
  using value_type = T;

  /// An empty task.
  task() noexcept = default;

  /// Starts the body on the current queue. When it has ended, the awaiting coroutine goes on with
  /// its result, on the queue that it was on; if there was none, possibly on global().
  detail::task_awaiter<T> operator co_await() noexcept {
    return detail::task_awaiter<T>(std::move(frame_));
  }

  /// Starts the body on this thread, waits until it has ended, and returns its result or rethrows
  /// its exception. The body starts with global() as its current queue, since it could not come
  /// back to a queue that the caller is blocking. A `co_await` on such a queue throws
  /// deadlock_error.
  T get(detail::site at = detail::site::current()) {
    detail::promise_base& promise = frame_.promise();
    const queue neutral = queue::global();
    detail::blocked_caller caller;
    detail::rendezvous meeting{&caller, at};
    const detail::frame_owner started = std::move(frame_);
    neutral.sync([&] { detail::trampoline::run(meeting.enlist(promise)); });
    caller.wait_for(promise);
    return started.take<T>();
  }

 private:
  friend promise_type;
  friend detail::task_access;

  explicit task(detail::promise_base& promise) noexcept : frame_(promise) {}

  detail::frame_owner frame_;
};

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
