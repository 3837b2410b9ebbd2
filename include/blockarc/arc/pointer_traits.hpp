// What the pointer kinds share: finding the object behind a pointer, converting, and comparing.
#pragma once

#include <blockarc/arc/lifetime.hpp>

#include <compare>
#include <concepts>
#include <cstddef>
#include <iosfwd>
#include <memory>
#include <new>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class T>
concept object_type = std::is_base_of_v<object, T>;

/// Gives a count to a type that does not derive from object.
///
/// Here and in make(), std::construct_at keeps `make<std::string>(3, 'x')` as free of conversion
/// warnings as it is with make_shared.
template <class T>
struct BLOCKARC_VISIBLE box final : object {
  template <class... Args>
    requires std::is_constructible_v<T, Args...>
  explicit box(std::in_place_t /*tag*/, Args&&... args) {
    std::construct_at(std::addressof(value), std::forward<Args>(args)...);
  }

  // Aggregates, where the compiler does not take parentheses for them.
  template <class... Args>
  explicit box(std::in_place_t /*tag*/, Args&&... args) : value{std::forward<Args>(args)...} {}

  ~box() noexcept override { std::destroy_at(std::addressof(value)); }

  union {
    T value;
  };
};

template <class T>
inline constexpr std::size_t box_offset = alignof(T) > sizeof(object) ? alignof(T) : sizeof(object);

/// The most derived class that a pointer to `T` is known to lead into.
template <class T>
using holder_t = std::conditional_t<object_type<T>, T, box<std::remove_cv_t<T>>>;

// Overloads and not a concept, which would remember "incomplete" for good.
template <class T, std::size_t = sizeof(T)>
std::true_type test_complete(T*);
std::false_type test_complete(const volatile void*);

/// False when `object` is a virtual base of `T`.
template <class T>
concept at_fixed_offset = requires(object* base) { static_cast<holder_t<T>*>(base); };

/// `pointer` is not null.
template <class T>
BLOCKARC_NO_VPTR_CHECK object* to_object(T* pointer) noexcept {
  static_assert(decltype(detail::test_complete(pointer))::value,
                "blockarc: T must be complete where a pointer to it is copied or destroyed");
  auto* plain = const_cast<std::remove_cv_t<T>*>(pointer);
  if constexpr (object_type<T>) {
    // Finding a virtual base reads the object.
    BLOCKARC_DIAGNOSE(if constexpr (!at_fixed_offset<T>) check_alive(plain, "use"));
    return plain;
  } else {
    return reinterpret_cast<object*>(reinterpret_cast<char*>(plain) - box_offset<T>);
  }
}

template <class T>
object* to_object_or_null(T* pointer) noexcept {
  return pointer != nullptr ? detail::to_object(pointer) : nullptr;
}

#if BLOCKARC_DETAIL_DIAGNOSTICS
/// Aborts if `pointer` leads to a zombie. Nothing can be said of an incomplete type.
template <class T>
void check_pointee([[maybe_unused]] T* pointer) noexcept {
  if constexpr (decltype(detail::test_complete(pointer))::value) {
    check_alive(detail::to_object_or_null(pointer), "use");
  }
}
#endif

/// `base` is known to be a `T`, and is not null.
template <at_fixed_offset T>
T* from_object(object* base) noexcept {
  if constexpr (object_type<T>) {
    return static_cast<T*>(base);
  } else {
    return reinterpret_cast<T*>(reinterpret_cast<char*>(base) + box_offset<T>);
  }
}

/// Adding const, going to `object`, or an upcast. The order keeps incomplete types unexamined.
template <class From, class To>
concept pointee_converts =
    std::same_as<From, To> || std::same_as<const From, To> || std::same_as<To, const object> ||
    (std::same_as<To, object> && !std::is_const_v<From>) ||
    (std::is_convertible_v<From*, To*> && object_type<To>);

template <class To, class From>
To* convert(From* pointer) noexcept {
  if constexpr (std::same_as<const To, const object>) {
    return detail::to_object_or_null(pointer);
  } else {
    BLOCKARC_DIAGNOSE(if constexpr (!std::same_as<const To, const From>) check_pointee(pointer));
    return pointer;
  }
}

/// Specialised for each pointer kind, with
///   - `element_type`,
///   - `retained(p)`: what it points to, at +1,
///   - `peek(p)`: the same with no change of ownership; or, for a variable that other threads may
///     change, `hold(p)`: a strong pointer to it, for which no hook is asked.
template <class P>
struct pointer_traits {};

/// For kinds whose get() gives a pointer that is safe to retain.
template <class T>
struct direct_pointer_traits {
  using element_type = T;

  template <class P>
  static T* peek(const P& pointer) noexcept {
    if constexpr (std::is_pointer_v<P>) {
      return pointer;
    } else {
      return pointer.get();
    }
  }

  template <class P>
  static T* retained(const P& pointer) noexcept {
    T* target = peek(pointer);
    if (target != nullptr) retain_object(detail::to_object(target));
    return target;
  }
};

template <class T>
  requires std::is_convertible_v<T*, const object*>
struct pointer_traits<T*> : direct_pointer_traits<T> {};

template <class P>
using traits_of = pointer_traits<std::remove_cvref_t<P>>;

template <class P>
using element_t = typename traits_of<P>::element_type;

/// Any of the pointer kinds, a Block, or a raw pointer to a type that derives from object.
template <class P>
concept pointer = requires { typename element_t<P>; };

template <class P, class T>
concept pointer_to = pointer<P> && pointee_converts<element_t<P>, T>;

/// A pointer whose target cannot vanish between looking and using: not a weak or atomic one.
template <class P>
concept direct_pointer = pointer<P> && requires(const P& source) { traits_of<P>::peek(source); };

template <direct_pointer P>
element_t<P>* peek(const P& source) noexcept {
  return traits_of<P>::peek(source);
}

/// A direct pointer to the same target, good until the end of the full expression. Even finding a
/// virtual base reads the object, so it must not be left to die first.
template <pointer P>
decltype(auto) pinned(const P& source) noexcept {
  if constexpr (direct_pointer<P>) {
    return (source);
  } else {
    return traits_of<P>::hold(source);
  }
}

template <class A, class B>
concept comparable_pointers =
    pointer<A> && pointer<B> && (std::is_class_v<A> || std::is_class_v<B>);

/// The addresses by which two pointers compare.
template <class A, class B>
std::pair<std::uintptr_t, std::uintptr_t> identities(const A& a, const B& b) {
  if constexpr (std::same_as<const element_t<A>, const element_t<B>>) {
    return {address_of(detail::peek(a)), address_of(detail::peek(b))};
  } else {
    return {address_of(detail::to_object_or_null(detail::peek(a))),
            address_of(detail::to_object_or_null(detail::peek(b)))};
  }
}

/// Selects the constructor that takes over a +1 instead of retaining.
struct adopt_t {
  explicit adopt_t() = default;
};
inline constexpr adopt_t adopt{};

}  // namespace detail

/// Pointers of any two kinds are equal when they lead to the same object.
template <class A, class B>
  requires detail::comparable_pointers<A, B>
bool operator==(const A& a, const B& b) noexcept {
  const auto [left, right] = detail::identities(detail::pinned(a), detail::pinned(b));
  return left == right;
}

/// A total order, for use as keys. Weak pointers have none, because they change by themselves.
template <detail::direct_pointer A, detail::direct_pointer B>
  requires detail::comparable_pointers<A, B>
auto operator<=>(const A& a, const B& b) noexcept -> std::strong_ordering {
  const auto [left, right] = detail::identities(a, b);
  return left <=> right;
}

template <class P>
  requires detail::comparable_pointers<P, P>
bool operator==(const P& pointer, std::nullptr_t) noexcept {
  return !pointer;
}

template <detail::direct_pointer P>
  requires detail::comparable_pointers<P, P>
auto operator<=>(const P& pointer, std::nullptr_t) noexcept -> std::strong_ordering {
  return detail::address_of(detail::peek(pointer)) <=> std::uintptr_t{0};
}

/// Writes the address.
template <class Char, class Traits, class P>
  requires detail::comparable_pointers<P, P>
auto operator<<(std::basic_ostream<Char, Traits>& stream, const P& pointer)
    -> std::basic_ostream<Char, Traits>& {
  return stream << static_cast<const void*>(detail::peek(detail::pinned(pointer)));
}

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
