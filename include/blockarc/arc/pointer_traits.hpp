// What the pointer kinds share: finding the object behind a pointer, and converting.
#pragma once

#include <blockarc/arc/box.hpp>
#include <blockarc/arc/lifetime.hpp>

#include <concepts>
#include <cstddef>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

// Overloads and not a concept, which would remember "incomplete" for good.
template <class T, std::size_t = sizeof(T)>
std::true_type test_complete(T*);
std::false_type test_complete(const volatile void*);

// Not std::is_convertible, which the program may have asked while `From` was only declared.
template <class From, class To>
concept upcasts = requires(From* from, void (&take)(To*)) { take(from); };

/// `T` has no public `object` base, so a raw pointer to it leads to no count.
template <class T>
concept uncounted = !upcasts<T, const object>;

/// False when `object` is a virtual base of `T`.
template <class T>
concept at_fixed_offset = requires(object* base) { static_cast<holder_t<T>*>(base); };

/// `pointer` is not null.
template <class T>
BLOCKARC_NO_VPTR_CHECK object* to_object(T* pointer) noexcept {
  static_assert(decltype(detail::test_complete(pointer))::value,
                "blockarc: T must be complete where a pointer to it is copied or destroyed");
  auto* plain = const_cast<std::remove_cv_t<T>*>(pointer);
  if constexpr (!uncounted<T>) {
    // Finding a virtual base reads the object.
    BLOCKARC_DIAGNOSE(if constexpr (!at_fixed_offset<T>) check_alive(plain, "use"));
    return plain;
  } else {
    static_assert(!object_type<T>, "blockarc: derive the class publicly from arc::object");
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

/// Adding const, or going to `object`: what can be allowed without looking at `From`.
template <class From, class To>
concept converts_unseen =
    std::same_as<From, To> || std::same_as<const From, To> || std::same_as<To, const object> ||
    (std::same_as<To, object> && !std::is_const_v<From>);

/// Those, or an upcast.
template <class From, class To>
concept pointee_converts = converts_unseen<From, To> || (upcasts<From, To> && object_type<To>);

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
///     change, `hold(p)`: a strong pointer to it, for which no hook is asked,
///   - optionally `identity(p)`: its `object`, which may die at once and is only to be compared.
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

template <upcasts<const object> T>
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

/// One of this library's pointers, and not a raw one.
template <class P>
concept handle = std::is_class_v<P> && pointer<P>;

// The type whose definition decides whether a `P` converts to a pointer to `T`; `char` if none
// does.
//
// A concept remembers its first answer, also one about a type that was only declared. So each
// overload that a program may consider in passing asks for the size of this type in a default
// template argument, which is not remembered, and comes before its constraints.
template <class P, class T>
struct examined {
  using type = char;
};
template <class U, class T>
struct examined<U*, T> {
  using type = std::conditional_t<std::is_class_v<U>, U, char>;
};
template <handle P, class T>
struct examined<P, T> {
  using type = std::conditional_t<converts_unseen<element_t<P>, T>, char, element_t<P>>;
};
template <class P, class T>
using examined_t = typename examined<P, T>::type;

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

/// Selects the constructor that takes over a +1 instead of retaining.
struct adopt_t {
  explicit adopt_t() = default;
};
inline constexpr adopt_t adopt{};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
