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

template <class F, class T, class... Args>
using reply_t = std::remove_cvref_t<std::invoke_result_t<F, T&, Args...>>;

/// `F` can be invoked on a `T`, and there is a result to give when the `T` is missing.
template <class F, class T, class... Args>
concept message_for = std::is_invocable_v<F, T&, Args...> &&
                      (std::is_void_v<reply_t<F, T, Args...>> ||
                       std::is_default_constructible_v<reply_t<F, T, Args...>>);

}  // namespace detail

/// Invokes `f`, a member pointer or a callable, on the object, which stays alive meanwhile. The
/// result comes back by value. On null it does nothing and returns a value-initialised result.
template <detail::pointer P, class F, class... Args>
  requires detail::message_for<F, detail::element_t<P>, Args...>
auto send(const P& receiver, F&& f, Args&&... args)
    -> detail::reply_t<F, detail::element_t<P>, Args...> {
  const strong<detail::element_t<P>> held = receiver;
  if (!held) return detail::reply_t<F, detail::element_t<P>, Args...>();
  // std::apply is std::invoke without the compile time of <functional>.
  return std::apply(std::forward<F>(f), std::forward_as_tuple(*held, std::forward<Args>(args)...));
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

}  // namespace detail

/// A callable that holds `receiver` weakly and calls `f(object, args...)` as send() does.
template <detail::pointer P, class F>
  requires std::is_constructible_v<std::decay_t<F>, F>
[[nodiscard]] auto weakify(const P& receiver, F&& f)
    -> detail::weakified<detail::element_t<P>, detail::owned_t<F>> {
  return {receiver, detail::own_if_native(std::forward<F>(f))};
}

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
