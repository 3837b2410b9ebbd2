// What Block and the queues need to know about a callable before they keep it.
#pragma once

#include <blockarc/detail/errors.hpp>
#include <blockarc/detail/native_closure.hpp>

#include <cstddef>
#include <functional>
#include <string_view>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

template <class Signature>
class Block;

template <class Signature>
class native_block;

template <class F>
struct stack_block;

namespace detail {

template <class F>
inline constexpr bool is_stack_block = false;
template <class F>
inline constexpr bool is_stack_block<stack_block<F>> = true;

/// What to construct from, to keep `f` beyond the caller's frame. Every place that stores a
/// callable goes through this.
template <class F>
decltype(auto) keepable(F&& f) {
  if constexpr (is_stack_block<std::remove_cvref_t<F>>) {
    return detail::own_if_native(std::as_const(f.closure));
  } else {
    return detail::own_if_native(std::forward<F>(f));
  }
}

template <class F>
using keepable_t = decltype(detail::keepable(std::declval<F>()));

template <class F>
using kept_t = std::decay_t<keepable_t<F>>;

// Declared only. It converts to a `Source`, and is not itself callable.
template <class Source>
struct stand_in {
  operator Source&&() const;
};

// Asking whether a class can be copied tries all its constructors. One that takes a Block would ask
// whether the class can be kept, and so the same question again; a stand-in is no candidate for it.
// A constructor that takes anything makes the stand-in ambiguous, and gets the benefit of the
// doubt.
template <class F>
concept can_be_kept = std::is_constructible_v<kept_t<F>, stand_in<keepable_t<F>>> ||
                      std::is_constructible_v<kept_t<F>, stand_in<stand_in<F>>>;

// `T`, or what it holds if it is an optional or an expected.
template <class T>
struct innermost : std::type_identity<T> {};
template <class T>
  requires requires(T& holder) {
    typename T::value_type;
    holder.has_value();
  }
struct innermost<T> : innermost<std::remove_cv_t<typename T::value_type>> {};
template <class T>
using innermost_t = typename innermost<std::remove_cv_t<T>>::type;

// string_view, span and their like, also inside an optional.
template <class T>
inline constexpr bool is_view = std::ranges::enable_borrowed_range<innermost_t<T>>;

/// What a view of a `T` shows dies with that `T`. An array's elements are const when it is.
template <class T>
concept owns_elements =
    std::is_class_v<T> && !is_view<T> &&
    (!std::is_trivially_destructible_v<T> || requires(T& some, const T& constant) {
      requires !std::is_same_v<decltype(some.data()), decltype(constant.data())>;
    });

/// An `R` made from an expression of type `Result` refers to no temporary. A reference to volatile
/// cannot bind to one.
template <class R, class Result>
concept binds_directly =
    (std::is_reference_v<Result> &&
     std::is_convertible_v<std::remove_reference_t<Result>*, std::remove_reference_t<R>*>) ||
    std::is_convertible_v<Result, const volatile std::remove_reference_t<R>&>;

template <class R, class Result>
concept refers_to_temporary = (std::is_reference_v<R> && !binds_directly<R, Result>) ||
                              (std::is_class_v<R> && is_view<std::remove_cv_t<R>> &&
                               owns_elements<std::remove_cv_t<Result>> &&
                               std::is_constructible_v<innermost_t<R>, innermost_t<Result>>);

template <class T, std::size_t Size>
concept tuple_of_size = (std::tuple_size<T>::value == Size);

template <class R, class Result>
inline constexpr bool dangles = refers_to_temporary<R, Result>;
// A pair or a tuple is converted element by element.
template <template <class...> class To, class... R, template <class...> class From, class... Result>
  requires tuple_of_size<To<R...>, sizeof...(Result)> &&
               tuple_of_size<From<Result...>, sizeof...(R)>
inline constexpr bool dangles<To<R...>, From<Result...>> = (dangles<R, Result> || ...);

/// An lvalue `F` can be called as `R(Args...)`, and the result outlives the call.
template <class F, class R, class... Args>
concept callable_as =
    std::is_invocable_r_v<R, F&, Args...> && !dangles<R, std::invoke_result_t<F&, Args...>>;

/// `F` can be kept, and then called as `R(Args...)`.
template <class F, class R, class... Args>
concept keepable_as = callable_as<kept_t<F>, R, Args...> && can_be_kept<F>;

template <class F>
inline constexpr bool is_nullable =
    std::is_pointer_v<F> || std::is_member_pointer_v<F> || is_native<F>;
template <class Signature>
inline constexpr bool is_nullable<std::function<Signature>> = true;
#ifdef __cpp_lib_move_only_function
template <class Signature>
inline constexpr bool is_nullable<std::move_only_function<Signature>> = true;
#endif
template <class Signature>
inline constexpr bool is_nullable<Block<Signature>> = true;
template <class Signature>
inline constexpr bool is_nullable<native_block<Signature>> = true;
template <class Pointer>
inline constexpr bool is_nullable<native_closure<Pointer>> = true;

template <class F>
bool is_null([[maybe_unused]] const F& f) noexcept {
  if constexpr (is_nullable<F>) {
    return !f;
  } else if constexpr (is_stack_block<F>) {
    return detail::is_null(f.closure);
  } else {
    return false;
  }
}

template <class F>
void check_not_null(const F& task) {
  if (detail::is_null(task)) [[unlikely]] {
    refuse({"a task cannot be a null block or function"});
  }
}

template <class R, class F, class... Args>
R invoke_as(F& f, Args&&... args) {
  if constexpr (std::is_void_v<R>) {
    static_cast<void>(std::invoke(f, std::forward<Args>(args)...));
  } else {
    return std::invoke(f, std::forward<Args>(args)...);
  }
}

// Declared only, to read the signature off a function or a call operator.
template <class R, class... Args>
std::type_identity<R(Args...)> signature_of(R (*)(Args...));
template <class R, class F, class... Args>
std::type_identity<R(Args...)> signature_of(R (F::*)(Args...));
template <class R, class F, class... Args>
std::type_identity<R(Args...)> signature_of(R (F::*)(Args...) const);
template <class R, class F, class... Args>
std::type_identity<R(Args...)> signature_of(R (F::*)(Args...) &);
template <class R, class F, class... Args>
std::type_identity<R(Args...)> signature_of(R (F::*)(Args...) const&);
template <class F>
auto signature_of(const F&) -> decltype(detail::signature_of(&F::operator()));
#if defined(__BLOCKS__)
template <class R, class... Args, bool Noexcept>
std::type_identity<R(Args...)> signature_of(
    const native_closure<R (^)(Args...) noexcept(Noexcept)>&);
#endif

/// The signature of a callable that has just one.
template <class F>
using signature_t = typename decltype(detail::signature_of(std::declval<kept_t<F>>()))::type;

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
