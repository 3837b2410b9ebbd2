// Messages that may go to nil: send() and weakify().
#pragma once

#include <blockarc/arc/strong.hpp>
#include <blockarc/arc/weak.hpp>
#include <blockarc/detail/native_closure.hpp>

#include <tuple>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// How `F` takes its receiver: as a `T&` if it can, else as a `strong<T>`.
template <class F, class T, class... Args>
using receiver_t = std::conditional_t<std::is_invocable_v<F, T&, Args...>, T&, strong<T>>;

template <class F, class T, class... Args>
using reply_t = std::remove_cvref_t<std::invoke_result_t<F, receiver_t<F, T, Args...>, Args...>>;

/// `F` can be invoked on a `T`, and there is a result to give when the `T` is missing.
template <class F, class T, class... Args>
concept message_for = std::is_invocable_v<F, receiver_t<F, T, Args...>, Args...> &&
                      (std::is_void_v<reply_t<F, T, Args...>> ||
                       std::is_default_constructible_v<reply_t<F, T, Args...>>);

// Declared only, to read the first parameter off a function or a call operator.
template <class R, class First, class... Rest>
std::type_identity<First> first_parameter(R (*)(First, Rest...));
template <class R, class F, class First, class... Rest>
std::type_identity<First> first_parameter(R (F::*)(First, Rest...));
template <class R, class F, class First, class... Rest>
std::type_identity<First> first_parameter(R (F::*)(First, Rest...) const);
template <class R>
std::type_identity<void> first_parameter(R (*)());
template <class R, class F>
std::type_identity<void> first_parameter(R (F::*)());
template <class R, class F>
std::type_identity<void> first_parameter(R (F::*)() const);

// What a callable takes as its receiver. Declared only, and only where one signature tells.
template <class F>
auto receiver_of(const F&) -> decltype(detail::first_parameter(&F::operator()));
template <class F>
auto receiver_of(F* function) -> decltype(detail::first_parameter(function));
template <class Member, class Class>
std::type_identity<const Class&> receiver_of(Member Class::*);

template <class F>
using receiver_of_t = typename decltype(detail::receiver_of(std::declval<F>()))::type;

/// No arguments can make `F` a message for a `T`. A member pointer also looks through a pointer.
template <class F, class T>
concept misaddressed =
    requires { typename receiver_of_t<F>; } && !std::is_convertible_v<T&, receiver_of_t<F>> &&
    !std::is_convertible_v<strong<T>, receiver_of_t<F>> &&
    !(std::is_member_pointer_v<F> && requires(T& inner) { *inner; });

}  // namespace detail

/// Invokes `f`, a member pointer or a callable, on the object, which stays alive meanwhile. A
/// callable takes it as a `T&` or a `strong<T>`. The result comes back by value. On null it does
/// nothing and returns a value-initialised result.
template <detail::pointer P, class F, class... Args>
  requires detail::message_for<F, detail::element_t<P>, Args...>
auto send(const P& receiver, F&& f, Args&&... args)
    -> detail::reply_t<F, detail::element_t<P>, Args...> {
  using T = detail::element_t<P>;
  const strong<T> held = receiver;
  if (!held) return detail::reply_t<F, T, Args...>();
  // std::apply is std::invoke without the compile time of <functional>.
  if constexpr (std::is_invocable_v<F, T&, Args...>) {
    return std::apply(std::forward<F>(f),
                      std::forward_as_tuple(*held, std::forward<Args>(args)...));
  } else {
    // A copy, because `f` may drop its own before the result has been taken.
    return std::apply(std::forward<F>(f),
                      std::forward_as_tuple(strong<T>(held), std::forward<Args>(args)...));
  }
}

namespace detail {

namespace exposed {

template <class T, class F>
struct weakified {
  weak<T> receiver;
  F function;

  template <class... Args>
    requires message_for<F&, T, Args...>
  auto operator()(Args&&... args) -> reply_t<F&, T, Args...> {
    return blockarc::send(receiver, function, std::forward<Args>(args)...);
  }

  template <class... Args>
    requires message_for<const F&, T, Args...>
  auto operator()(Args&&... args) const -> reply_t<const F&, T, Args...> {
    return blockarc::send(receiver, function, std::forward<Args>(args)...);
  }
};

}  // namespace exposed

/// What a mistaken weakify() is said to return, so that no second error follows from its use.
struct any_message {
  template <class T>
  operator T() const;
};

}  // namespace detail

/// A callable that holds `receiver` weakly and calls `f(object, args...)` as send() does.
template <detail::pointer P, class F>
  requires(std::is_constructible_v<std::decay_t<F>, F> &&
           !detail::misaddressed<std::decay_t<F>, detail::element_t<P>>)
[[nodiscard]] auto weakify(const P& receiver, F&& f)
    -> detail::weakified<detail::element_t<P>, detail::owned_t<F>> {
  return {receiver, detail::own_if_native(std::forward<F>(f))};
}

BLOCKARC_DETAIL_MISTAKE(
    "give weakify a member of T, or a function whose first parameter is T& or arc::strong<T>",
    (detail::pointer P, class F), (detail::misaddressed<std::decay_t<F>, detail::element_t<P>>),
    detail::any_message weakify(const P&, F&&));

BLOCKARC_DETAIL_MISTAKE(
    "to weakify this or a raw pointer, derive the class publicly from arc::object",
    (class T, class F), (detail::uncounted<T>), detail::any_message weakify(T*, F&&));

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
