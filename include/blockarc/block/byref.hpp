// byref: a `__block` variable. byref_handle.hpp has the states, and the move out of the frame.
#pragma once

#include <blockarc/arc/send.hpp>
#include <blockarc/block/byref_handle.hpp>

#include <concepts>
#include <cstddef>
#include <initializer_list>
#include <memory>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// A variable that blocks share with the frame that declared it. Capture it by value.
///
/// The variable leaves its frame, once, when a capture is itself copied or moved, or outlives the
/// declaration. A number moves to the heap then: earlier references to it go stale, and that must
/// not race with access to it. No other value ever moves. Capturing, copying and destroying are
/// thread-safe; access to the value is as safe as `T` makes it.
template <class T>
class byref {
  static_assert(!detail::is_autoreleasing<std::remove_cv_t<T>>,
                "blockarc: a byref cannot hold an autoreleasing pointer, which it could outlive");

  // Taken by value, so that `byref<std::size_t> n = 0` converts where the compiler sees a constant.
  using scalar = std::conditional_t<std::is_scalar_v<T>, std::remove_cv_t<T>, detail::nothing>;
  template <class U>
  static constexpr bool is_number = std::is_scalar_v<T> && std::is_arithmetic_v<std::decay_t<U>>;

 public:
  using value_type = T;

  byref() : byref(std::in_place) {}

  byref(scalar value)
    requires std::is_scalar_v<T>
      : byref(std::in_place, value) {}

  template <class U = T, std::size_t = sizeof(std::decay_t<U>)>
    requires(!std::derived_from<std::remove_cvref_t<U>, byref> &&
             !std::same_as<std::remove_cvref_t<U>, std::in_place_t> && !is_number<U> &&
             std::is_constructible_v<T, U> && !detail::becomes_block<U, T>)
  // NOLINTNEXTLINE(bugprone-forwarding-reference-overload)
  explicit(!std::is_convertible_v<U, T>) byref(U&& value)
      : byref(std::in_place, std::forward<U>(value)) {}

#if BLOCKARC_DETAIL_DIAGNOSTICS
  template <class F>
    requires detail::becomes_block<F, T>
  byref(F&& closure, detail::site made_at = detail::site::current())
      : byref(std::in_place, std::forward<F>(closure), made_at) {}
#endif

  /// So that `byref<std::vector<int>> v{3}` holds what `std::vector<int> v{3}` does.
  template <detail::element_of<T> Element>
  byref(std::initializer_list<Element> elements) : byref(std::in_place, elements) {}

  template <class... Args>
    requires std::is_constructible_v<T, Args...>
  explicit byref(std::in_place_t tag, Args&&... args)
      : variable_(tag, std::forward<Args>(args)...) {}

  /// Captures: the copy names the same variable.
  byref(const byref& other) = default;

  /// Takes over the variable. Assigning to `other` then gives that a new one. Until then, a
  /// declared variable still reads the old one, and a capture names none.
  byref(byref&& other) = default;  // NOLINT(performance-noexcept-move-constructor)

  // NOLINTBEGIN(misc-unconventional-assign-operator,bugprone-unhandled-self-assignment)
  /// Converts `value` before it locates the cell, since converting may move the cell.
  template <class U = T>
    requires(!std::derived_from<std::remove_cvref_t<U>, byref> && !is_number<U> &&
             !detail::notes_site<T> && std::is_convertible_v<U, T>)
  const byref& operator=(U&& value) const {
    if constexpr (!std::is_move_assignable_v<T>) {
      return assign(std::forward<U>(value));  // Such as a std::atomic, whose cell never moves.
    } else {
      T converted = std::forward<U>(value);
      return assign(std::move(converted));
    }
  }
  const byref& operator=(scalar value) const
    requires std::is_scalar_v<T>
  {
    return assign(T{value});
  }
#if BLOCKARC_DETAIL_DIAGNOSTICS
  const byref& operator=(std::conditional_t<detail::notes_site<T>, T, std::in_place_t> block) const
    requires detail::notes_site<T>
  {
    return assign(std::move(block));
  }
#endif

  /// Assigns the value; the two stay separate variables.
  const byref& operator=(const byref& other) const
    requires(!detail::notes_site<T>)
  {
    return *this = other.get();
  }
  template <std::convertible_to<T> U>
  const byref& operator=(const byref<U>& other) const {
    return *this = other.get();
  }

  /// Takes over the variable as the move constructor does, so that blocks follow an element through
  /// a container. If neither has been captured, it moves the value.
  // A template, so that it is no candidate for `x = {}`.
  template <std::derived_from<byref> Other>
    requires(!std::is_const_v<Other>)
  byref& operator=(Other&& source) noexcept(!detail::lives_in_frame<T> &&
                                            (!std::is_move_assignable_v<T> ||
                                             std::is_nothrow_move_assignable_v<T>)) {
    byref& other = source;
    if (this == &other) return *this;
    if constexpr (std::is_move_assignable_v<T>) {
      if (variable_.is_alone() && other.variable_.is_alone()) {
        get() = std::move(other.get());
        return *this;
      }
    }
    variable_.take_over(other.variable_);
    return *this;
  }
  // NOLINTEND(misc-unconventional-assign-operator,bugprone-unhandled-self-assignment)

  /// Stores `value` and returns the old one. std::exchange would take the variable from its blocks.
  template <std::same_as<T> U = T>
    requires std::is_move_constructible_v<U> && std::is_move_assignable_v<U>
  U exchange(std::type_identity_t<U> value) const {
    return std::exchange(get(), std::move(value));
  }

  [[nodiscard]] T& get() const noexcept { return variable_.value(); }
  T& operator*() const noexcept { return get(); }
  T* operator->() const noexcept { return std::addressof(get()); }

  /// `stack` until the variable has left its frame, for a scalar, a pointer or a block.
  [[nodiscard]] blockarc::storage storage() const noexcept {
    return variable_.has_left_frame() ? blockarc::storage::heap : blockarc::storage::stack;
  }

  /// Exchanges the values. It yields to std::swap, through which the standard algorithms exchange
  /// the variables, as they do with every other move.
  friend void swap(const byref& a, const byref& b) { std::ranges::swap(*a, *b); }

 private:
  template <class U>
  const byref& assign(U&& value) const {
    if (variable_.is_vacant()) [[unlikely]] {
      variable_.renew(std::forward<U>(value));
    } else {
      get() = std::forward<U>(value);
    }
    return *this;
  }

  detail::byref_handle<T> variable_;
};

template <class T>
byref(T) -> byref<T>;

/// Sends to the pointer that the variable holds.
template <detail::pointer P, class F, class... Args>
  requires detail::message_for<F, detail::element_t<P>, Args...>
auto send(const byref<P>& receiver, F&& f, Args&&... args) {
  return blockarc::send(*receiver, std::forward<F>(f), std::forward<Args>(args)...);
}

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
