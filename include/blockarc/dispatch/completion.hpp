// Awaiting a function that takes a completion handler.
#pragma once

#include <blockarc/block/block.hpp>
#include <blockarc/detail/mistake.hpp>
#include <blockarc/dispatch/coroutine/capture_warning.hpp>
#include <blockarc/dispatch/task.hpp>

#include <concepts>
#include <coroutine>
#include <exception>
#include <type_traits>
#include <utility>

// GCC warns that a frame has a member with internal linkage, if a template argument has that.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wsubobject-linkage"
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class T>
struct done_signature : std::type_identity<void(T)> {};
template <>
struct done_signature<void> : std::type_identity<void()> {};

template <class T>
using done_t = Block<typename done_signature<T>::type>;

/// A handler would bind it to a temporary, which is gone before the coroutine goes on.
template <class T>
concept const_reference = std::is_reference_v<T> && std::is_const_v<std::remove_reference_t<T>>;

/// Not in the coroutine's frame, because the handler may outlive that. There are two arrivals: the
/// return of `start`, and the handler's call or its end. If `start` throws, nobody is last.
template <class T>
struct completion_state final : object {
  rendezvous meeting;
  coroutine_result<T> result;
  bool dropped = false;
};

/// The closure that all copies of a handler share.
template <class T>
class completer {
 public:
  completer(strong<completion_state<T>> state, [[maybe_unused]] promise_base& waiter) noexcept
      : state_(std::move(state)) {
    BLOCKARC_DIAGNOSE(waiter_ = waiter.root->view());
  }
  completer(completer&& other) noexcept : state_(std::move(other.state_)) {
    BLOCKARC_DIAGNOSE(waiter_ = std::move(other.waiter_));
  }

  ~completer() {
    if (!state_ || called_.load(std::memory_order_relaxed)) return;
    // The end of a scheduler is not the handler's fault, and the test's variables may be gone.
    const bool outlived_scheduler = scheduler_thread_ == &this_thread() && !simulating_thread();
    if (outlived_scheduler || dropping_tasks()) {
      state_->meeting.give_up();
    } else {
      state_->dropped = true;
      state_->meeting.arrive_and_post();
    }
  }

  // A call does not retain the block, which the coroutine may free as soon as this has arrived.
  template <class... Value>
  void operator()(Value&&... value) {
    if (called_.exchange(true, std::memory_order_relaxed)) {
      refuse({"the handler of a dispatch::completion was called twice"});
    }
    BLOCKARC_DIAGNOSE(waiter_.reset());
    if constexpr (!std::is_void_v<T>) {
      coroutine_result<T>& result = state_->result;
      attempt([&] { result.return_value(std::forward<Value>(value)...); },
              [&] { result.error = std::current_exception(); });
    }
    state_->meeting.arrive_and_post();
  }

 private:
  static const thread_state* simulating_thread() noexcept {
    return is_simulated() ? &this_thread() : nullptr;
  }

  strong<completion_state<T>> state_;
  const thread_state* scheduler_thread_ = simulating_thread();
  atomic<bool> called_{false};
  BLOCKARC_DIAGNOSE(id waiter_;)  // Until the call, the handler keeps the coroutine alive.
};

template <class T, class Start>
class completion_awaiter : public std::suspend_always {
 public:
  explicit completion_awaiter(Start& start) : start_(start) {}

  BLOCKARC_NOINLINE bool await_suspend(std::coroutine_handle<task_promise<T>> coroutine) {
    state_->meeting.expect(2, resumable::of(coroutine));
    detail::invoke_as<void>(
        start_, detail::block_at<typename done_signature<T>::type>(
                    completer<T>(state_, coroutine.promise()), state_->meeting.place()));
    return state_->meeting.arrive_as_waiter();
  }

  T await_resume() {
    state_->meeting.close();
    if (state_->dropped) {
      refuse({"the handler of a dispatch::completion was dropped without being called"});
    }
    return state_->result.take();
  }

 private:
  Start& start_;
  strong<completion_state<T>> state_ = make<completion_state<T>>();
};

template <class T, class Start>
dispatch::task<T> await_completion(Start start) {
  co_return co_await completion_awaiter<T, Start>(start);
}

}  // namespace detail

namespace dispatch {

/// A task<T> that calls `start(done)`, and gives what `done` is then called with. That is a
/// `Block<void(T)>`, or `Block<void()>`, which any thread may call, before or after `start` has
/// returned. What `start` throws is the task's exception.
///
/// A second call of `done` throws usage_error. If its last copy is dropped uncalled, the task does.
template <class T = void, class Start>
  requires(!detail::const_reference<T>) && detail::keepable_as<Start, void, detail::done_t<T>>
detail::task_from_t<T, Start> completion(Start&& start) {
  detail::check_not_null(start);
  return detail::await_completion<T, detail::kept_t<Start>>(
      detail::keepable(std::forward<Start>(start)));
}

BLOCKARC_DETAIL_MISTAKE(
    "the result of a completion is used after its handler has returned: ask for T, not const T&",
    (class T, class Start), (detail::const_reference<T>), task<T> completion(Start&&));

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic pop
#endif
