// The `atomic` and `copy` property attributes.
#pragma once

#include <blockarc/arc/casts.hpp>
#include <blockarc/arc/strong.hpp>
#include <blockarc/detail/simulator.hpp>
#include <blockarc/detail/spin_lock.hpp>

#include <concepts>
#include <cstddef>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// A strong variable that many threads may load and store at once. A load owns what it returns,
/// and a replaced value is released with no lock held.
template <class T>
class atomic_strong {
 public:
  using element_type = T;

  constexpr atomic_strong() noexcept = default;
  constexpr atomic_strong(std::nullptr_t) noexcept {}
  atomic_strong(strong<T> value) noexcept : value_(std::move(value)) {}
  template <detail::pointer_to<T> P, std::size_t = sizeof(detail::examined_t<P, T>)>
  atomic_strong(const P& source) : value_(source) {}
  atomic_strong(const atomic_strong&) = delete;
  atomic_strong& operator=(const atomic_strong&) = delete;

  template <std::convertible_to<strong<T>> P = strong<T>>
  atomic_strong& operator=(P&& value) {
    store(std::forward<P>(value));
    return *this;
  }

  atomic_strong& operator=(std::nullptr_t) noexcept {
    store(nullptr);
    return *this;
  }

  /// An owner of the current value. Converting to strong<T> also gives one.
  [[nodiscard]] strong<T> load() const noexcept {
    const detail::switch_around access{"before an atomic_strong load",
                                       "after an atomic_strong load"};
    const detail::spin_guard guard{lock_};
    return value_;
  }

  void store(strong<T> value) noexcept { exchange(std::move(value)); }

  strong<T> exchange(strong<T> value) noexcept {
    const detail::switch_around access{"before an atomic_strong store",
                                       "after an atomic_strong store"};
    const detail::spin_guard guard{lock_};
    value_.swap(value);
    return value;
  }

  /// Stores `desired` if the variable holds `expected`; otherwise loads it into `expected`.
  bool compare_exchange_strong(strong<T>& expected, strong<T> desired) noexcept {
    const detail::switch_around access{"before an atomic_strong compare_exchange",
                                       "after an atomic_strong compare_exchange"};
    strong<T> found;
    {
      const detail::spin_guard guard{lock_};
      if (value_.get() == expected.get()) {
        value_.swap(desired);
        return true;
      }
      found = value_;
    }
    expected = std::move(found);
    return false;
  }

  /// Another name for compare_exchange_strong(): it never fails spuriously.
  bool compare_exchange_weak(strong<T>& expected, strong<T> desired) noexcept {
    return compare_exchange_strong(expected, std::move(desired));
  }

  /// The object stays alive until the end of the full expression.
  strong<T> operator->() const noexcept { return load(); }
  explicit operator bool() const noexcept { return static_cast<bool>(load()); }

 private:
  mutable detail::spin_lock lock_;  // Guards value_.
  strong<T> value_;
};

/// A strong variable that stores a copy of what it is given: the result of the object's `copy()`
/// if it has one (a pointer or a value), else one made by its copy constructor.
template <class T>
class copied {
 public:
  using element_type = T;

  constexpr copied() noexcept = default;
  constexpr copied(std::nullptr_t) noexcept {}
  copied(const copied& other) : value_(other ? copy_of(*other) : nullptr) {}
  copied(copied&& other) noexcept = default;

  template <detail::pointer P, std::size_t = sizeof(detail::examined_t<P, T>)>
    requires detail::pointee_converts<std::remove_const_t<detail::element_t<P>>, T>
  copied(const P& source) {
    if (const strong<detail::element_t<P>> held = source) value_ = copy_of(*held);
  }

  /// From a value that is not counted.
  template <class U, std::size_t = sizeof(U)>
    requires(!std::same_as<U, copied> && detail::pointee_converts<U, T>)
  copied(const U& original) : value_(copy_of(original)) {}

  ~copied() = default;

  copied& operator=(const copied& other) {  // NOLINT(bugprone-unhandled-self-assignment)
    *this = copied(other);
    return *this;
  }
  copied& operator=(copied&& other) noexcept = default;

  void reset() noexcept { value_.reset(); }

  [[nodiscard]] T* get() const noexcept { return value_.get(); }
  T* operator->() const noexcept { return get(); }
  T& operator*() const noexcept { return *value_; }
  explicit operator bool() const noexcept { return get() != nullptr; }

 private:
  template <class U>
  static strong<T> copy_of(U& original) {
    if constexpr (!requires { original.copy(); }) {
      return make<std::remove_const_t<U>>(std::as_const(original));
    } else if constexpr (std::is_convertible_v<decltype(original.copy()), strong<T>>) {
      return original.copy();
    } else if constexpr (detail::pointer<decltype(original.copy())> &&
                         !std::same_as<const decltype(original.copy()), const U>) {
      // An inherited copy() names a base, or `id` as it does in Objective-C.
      strong<T> made = blockarc::cast<T>(original.copy());
      if (!made) detail::refuse({"copy() did not return an object of the copied property's type"});
      return made;
    } else {
      return make<std::remove_cvref_t<decltype(original.copy())>>(original.copy());
    }
  }

  strong<T> value_;
};

namespace detail {

template <class T>
struct pointer_traits<atomic_strong<T>> {
  using element_type = T;

  static strong<T> hold(const atomic_strong<T>& variable) noexcept { return variable.load(); }
  static T* retained(const atomic_strong<T>& variable) noexcept {
    return detail::detach(variable.load());
  }
};

template <class T>
struct pointer_traits<copied<T>> : direct_pointer_traits<T> {};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
