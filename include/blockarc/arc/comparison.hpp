// Comparing and printing pointers of any kind.
#pragma once

#include <blockarc/arc/pointer_traits.hpp>

#include <compare>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <iosfwd>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// A raw pointer that has no count of its own to find: to a boxed value, or to a plain base.
template <class Raw, class P>
concept plain_pointer_for = std::is_pointer_v<Raw> && !pointer<Raw> &&
                            requires(element_t<P>* mine, Raw raw) { mine == raw; };

template <class P, class Other>
concept handle_comparable_with = handle<P> && (pointer<Other> || plain_pointer_for<Other, P>);

template <class A, class B>
concept comparable_pointers = handle_comparable_with<A, B> || handle_comparable_with<B, A>;

template <class P>
concept ordered_pointer = direct_pointer<P> || std::is_pointer_v<P>;

/// One load of a `P` compares it with an `Other`, whose `object` is found without reading it.
template <class P, class Other>
concept compares_unpinned = requires(const P& variable) {
  traits_of<P>::identity(variable);
} && direct_pointer<Other> && at_fixed_offset<std::remove_cv_t<element_t<Other>>>;

/// The addresses by which two pointers compare.
template <class A, class B>
std::pair<std::uintptr_t, std::uintptr_t> identities(const A& a, const B& b) noexcept {
  if constexpr (!pointer<A> || compares_unpinned<B, A>) {
    const auto [right, left] = detail::identities(b, a);
    return {left, right};
  } else if constexpr (!pointer<B>) {
    using common = std::common_type_t<element_t<A>*, B>;
    return {address_of(common{detail::peek(detail::pinned(a))}), address_of(common{b})};
  } else if constexpr (compares_unpinned<A, B>) {
    return {address_of(traits_of<A>::identity(a)),
            address_of(detail::to_object_or_null(detail::peek(b)))};
  } else if constexpr (!direct_pointer<A> || !direct_pointer<B>) {
    return detail::identities(detail::pinned(a), detail::pinned(b));
  } else if constexpr (std::same_as<const element_t<A>, const element_t<B>>) {
    return {address_of(detail::peek(a)), address_of(detail::peek(b))};
  } else {
    return {address_of(detail::to_object_or_null(detail::peek(a))),
            address_of(detail::to_object_or_null(detail::peek(b)))};
  }
}

}  // namespace detail

/// Pointers of any two kinds are equal when they lead to the same object.
template <class A, class B, std::size_t = sizeof(detail::examined_t<A, const object>),
          std::size_t = sizeof(detail::examined_t<B, const object>)>
  requires detail::comparable_pointers<A, B>
bool operator==(const A& a, const B& b) noexcept {
  const auto [left, right] = detail::identities(a, b);
  return left == right;
}

/// A total order, for use as keys. Weak pointers have none, because they change by themselves.
template <class A, class B, std::size_t = sizeof(detail::examined_t<A, const object>),
          std::size_t = sizeof(detail::examined_t<B, const object>)>
  requires detail::comparable_pointers<A, B> && detail::ordered_pointer<A> &&
           detail::ordered_pointer<B>
auto operator<=>(const A& a, const B& b) noexcept -> std::strong_ordering {
  const auto [left, right] = detail::identities(a, b);
  return left <=> right;
}

template <detail::handle P>
bool operator==(const P& pointer, std::nullptr_t) noexcept {
  return !pointer;
}

template <detail::handle P>
  requires detail::direct_pointer<P>
auto operator<=>(const P& pointer, std::nullptr_t) noexcept -> std::strong_ordering {
  return detail::address_of(detail::peek(pointer)) <=> std::uintptr_t{0};
}

/// Writes the address.
template <class Char, class Traits, detail::handle P>
auto operator<<(std::basic_ostream<Char, Traits>& stream, const P& pointer)
    -> std::basic_ostream<Char, Traits>& {
  return stream << static_cast<const void*>(detail::peek(detail::pinned(pointer)));
}

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
