// The checked downcast, manual counting, and bridging through a C API's void*.
#pragma once

#include <blockarc/arc/strong.hpp>
#include <blockarc/arc/unsafe_unretained.hpp>

#include <cstddef>
#include <cstdint>
#include <type_traits>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class>
inline constexpr bool rtti_enabled = BLOCKARC_DETAIL_RTTI != 0;

/// How an `object*` becomes a handle to `T`. Specialised for Block, which is its own handle.
template <class T>
struct referent {
  using holder = holder_t<T>;

  static unsafe_unretained<T> borrow(object* base) noexcept { return {adopt, find(base)}; }
  static strong<T> take_over(object* retained) noexcept { return {adopt, find(retained)}; }

 private:
  static T* find(object* base) noexcept {
    if constexpr (at_fixed_offset<T>) {
      return base != nullptr ? detail::from_object<T>(base) : nullptr;
    } else {
      static_assert(rtti_enabled<T>,
                    "blockarc: bridging back to a type with a virtual object base is a cast, "
                    "which needs RTTI");
      return dynamic_cast<T*>(base);
    }
  }
};

}  // namespace detail

/// The checked downcast: a strong<U> (or a Block, if `U` is one), null unless the object is a `U`.
/// Needs RTTI.
template <class U, detail::pointer P>
  requires(std::is_const_v<U> || !std::is_const_v<detail::element_t<P>>)
[[nodiscard]] auto cast(const P& pointer) {
  static_assert(detail::rtti_enabled<U>, "blockarc: cast needs RTTI");
  using referent = detail::referent<U>;
  strong<const object> held = pointer;
  if (dynamic_cast<const typename referent::holder*>(held.get()) == nullptr) held.reset();
  return referent::take_over(const_cast<object*>(detail::detach(std::move(held))));
}

/// The number of owners, or 0 for null. Other threads may change it at any time.
template <detail::pointer P>
[[nodiscard]] std::size_t retain_count(const P& pointer) {
  const auto count_of = [](const object* target) {
    BLOCKARC_DIAGNOSE(detail::check_alive(target, "use"));
    const std::uint64_t bits = detail::header_of(target).load(std::memory_order_relaxed);
    const bool dying = (bits & detail::header::dying) != 0;
    return static_cast<std::size_t>(
        detail::header::count(dying ? detail::header::unburied(bits) : bits));
  };
  if constexpr (detail::direct_pointer<P>) {
    const object* target = detail::to_object_or_null(detail::peek(pointer));
    return target != nullptr ? count_of(target) : 0;
  } else {
    const auto held = detail::pinned(pointer);
    return held ? count_of(detail::to_object(held.get())) - 1 : 0;
  }
}

/// Adds one to the count, for ported code that counts by hand. Does nothing for null.
template <detail::direct_pointer P>
unsafe_unretained<detail::element_t<P>> retain(const P& pointer) noexcept {
  using element = detail::element_t<P>;
  return {detail::adopt, detail::direct_pointer_traits<element>::retained(detail::peek(pointer))};
}

/// Takes back one retain(). Releasing more than was retained aborts, where it can be seen.
template <detail::direct_pointer P>
void release(const P& pointer) noexcept {
  if (auto* target = detail::peek(pointer)) detail::release_object(detail::to_object(target));
}

/// `(__bridge void*)p`: the `object*`, with no change of ownership.
template <detail::pointer P>
[[nodiscard]] void* bridge(const P& pointer) {
  return const_cast<object*>(unsafe_unretained<const object>(pointer).operator->());
}

/// `(__bridge T*)context`: an unsafe_unretained<T>, or a Block if `T` is one. That copies a stack
/// block, and so may throw.
template <class T>
[[nodiscard]] auto bridge(void* context) {
  BLOCKARC_DIAGNOSE(detail::check_alive(context, "use"));
  return detail::referent<T>::borrow(static_cast<object*>(context));
}

/// `(__bridge_retained void*)p`: the `object*` at +1, which bridge_transfer() takes back.
template <detail::pointer P>
[[nodiscard]] void* bridge_retained(const P& pointer) {
  return detail::to_object_or_null(detail::traits_of<P>::retained(pointer));
}

/// `(__bridge_transfer T*)context`: a strong<T>, or a Block if `T` is one, that takes over the +1.
template <class T>
auto bridge_transfer(void* context) noexcept {
  BLOCKARC_DIAGNOSE(detail::check_alive(context, "use"));
  return detail::referent<T>::take_over(static_cast<object*>(context));
}

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
