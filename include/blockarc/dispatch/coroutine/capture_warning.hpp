// A warning where GCC 12 would miscompile `co_await completion<T>([owner](auto done) {...})`.
//
// For a lambda that is written inside a co_await expression, that compiler constructs each capture
// beside the closure, copies its bytes in, and destroys both. A library cannot undo that, nor
// refuse it: a named lambda that is passed with std::move() is sound, and looks the same from here.
#pragma once

#include <blockarc/dispatch/task.hpp>

#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ < 13

/// `F` is as a forwarding reference deduces it. A closure with captures cannot be assigned to.
template <class F>
concept owning_closure_rvalue =
    std::is_class_v<F> && !std::is_trivially_destructible_v<F> && !std::is_move_assignable_v<F>;

// Unlike [[deprecated]], this is also reported from a system header. The asm keeps the call.
[[gnu::noinline,
  gnu::warning(
      "blockarc: GCC 12 destroys the captures of a lambda twice if it is written inside a co_await "
      "expression. Capture by reference, or make the task first: "
      "auto t = completion<T>(...); co_await t;")]] inline void
lambda_inside_co_await() noexcept {
  asm("");
}

// It stays a warning under -Werror, since the program may be sound.
#pragma GCC diagnostic push
#pragma GCC diagnostic warning "-Wattribute-warning"

namespace exposed {

template <class T>
struct task_of_closure : dispatch::task<T> {
  task_of_closure(dispatch::task<T>&& plain) noexcept : dispatch::task<T>(std::move(plain)) {}

  task_awaiter<T> operator co_await() & noexcept { return dispatch::task<T>::operator co_await(); }

  [[gnu::always_inline]] task_awaiter<T> operator co_await() && noexcept {
    detail::lambda_inside_co_await();
    return dispatch::task<T>::operator co_await();
  }
};

}  // namespace exposed

#pragma GCC diagnostic pop

/// A task<T> that was made from an `F&&`.
template <class T, class F>
using task_from_t =
    std::conditional_t<owning_closure_rvalue<F>, exposed::task_of_closure<T>, dispatch::task<T>>;

#else

template <class T, class F>
using task_from_t = dispatch::task<T>;

#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
