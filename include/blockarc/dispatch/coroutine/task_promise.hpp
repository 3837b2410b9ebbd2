// The promise of a dispatch::task, and the owner of its frame.
#pragma once

#include <blockarc/dispatch/coroutine/rendezvous.hpp>

#include <concepts>
#include <coroutine>
#include <exception>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

namespace dispatch {
template <class T = void>
class task;
}

namespace detail {

/// How a result is kept in an optional or a vector.
template <class T>
using stored_t =
    std::conditional_t<std::is_reference_v<T>, std::reference_wrapper<std::remove_reference_t<T>>,
                       std::remove_cv_t<T>>;

/// A reference result must not be bound to a temporary.
template <class From, class T>
concept returnable_as =
    std::is_convertible_v<From, T> &&
    (!std::is_reference_v<T> ||
     (std::is_lvalue_reference_v<From> &&
      std::is_convertible_v<std::remove_reference_t<From>*, std::remove_reference_t<T>*>));

namespace exposed {

/// A value or an exception, to be taken once.
template <class T>
struct coroutine_result {
  static_assert(!std::is_rvalue_reference_v<T> && std::is_move_constructible_v<T>,
                "blockarc: a coroutine's result must be void, movable, or an lvalue reference");

  template <returnable_as<T> From = T>
  void return_value(From&& result) {
    value.emplace(std::forward<From>(result));
  }

  T take() {
    if (error) std::rethrow_exception(std::exchange(error, nullptr));
    const scope_exit clear{[this] { value.reset(); }};
    return static_cast<T>(std::move(*value));
  }

  std::optional<stored_t<T>> value;
  std::exception_ptr error;
};

template <>
struct coroutine_result<void> {
  void return_void() noexcept {}  // NOLINT(readability-convert-member-functions-to-static)

  void take() {
    if (error) std::rethrow_exception(std::exchange(error, nullptr));
  }

  std::exception_ptr error;
};

struct task_promise_base : promise_base {
  struct final_awaiter : std::suspend_always {
    template <class Promise>
    void await_suspend(std::coroutine_handle<Promise> coroutine) const noexcept {
      rendezvous::finish(coroutine.promise());
    }
  };

  // NOLINTBEGIN(readability-convert-member-functions-to-static)
  std::suspend_always initial_suspend() noexcept { return {}; }
  final_awaiter final_suspend() noexcept { return {}; }
  // NOLINTEND(readability-convert-member-functions-to-static)
};

template <class T>
struct task_promise : task_promise_base, coroutine_result<T> {
  task_promise() = default;  // An aggregate would be initialised from the arguments.

  dispatch::task<T> get_return_object() noexcept {
    self = std::coroutine_handle<task_promise>::from_promise(*this);
    return dispatch::task<T>(*this);
  }

  void unhandled_exception() noexcept { this->error = std::current_exception(); }
};

/// Owns the frame of a task, or nothing.
class frame_owner {
 public:
  frame_owner() noexcept = default;
  explicit frame_owner(promise_base& promise) noexcept : promise_(&promise) {
    BLOCKARC_DIAGNOSE(view_ = promise.view());
  }
  frame_owner(frame_owner&& other) noexcept { swap(other); }
  frame_owner& operator=(frame_owner&& other) noexcept {
    frame_owner(std::move(other)).swap(*this);
    return *this;
  }

  // A task is still in flight if a testing::scheduler has ended the wait for it with an exception.
  // It may yet be resumed, so it is left to free itself.
  ~frame_owner() {
    if (promise_ == nullptr) return;
    promise_->joined = nullptr;
    if (!promise_->in_flight) promise_->self.destroy();
  }

  /// Throws usage_error if there is none.
  [[nodiscard]] promise_base& promise() const {
    if (promise_ == nullptr) {
      refuse({"this task is empty: it has been awaited, got or moved from already"});
    }
    return *promise_;
  }

  /// For a task<T> that has ended.
  template <class T>
  T take() const {
    return static_cast<task_promise<T>*>(promise_)->take();
  }

 private:
  void swap(frame_owner& other) noexcept {
    std::swap(promise_, other.promise_);
    BLOCKARC_DIAGNOSE(view_.swap(other.view_));
  }

  promise_base* promise_ = nullptr;
  BLOCKARC_DIAGNOSE(id view_;)
};

}  // namespace exposed

/// The way from a task to its frame.
struct task_access {
  template <class T>
  static const frame_owner& frame_of(const dispatch::task<T>& task) noexcept {
    return task.frame_;
  }
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
