// How make() constructs a value, and the box that gives a count to a type that has none.
#pragma once

#include <blockarc/arc/object.hpp>

#include <cstddef>
#include <memory>
#include <new>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

namespace detail {
struct builder;
}

/// `friend arc::access;` lets make() use a class's private constructors and destructor.
class access {
  friend detail::builder;

// The caller's constants are variables by now, and would warn where `T(3)` does not.
#if defined(__GNUC__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wconversion"
#pragma GCC diagnostic ignored "-Wfloat-conversion"
#pragma GCC diagnostic ignored "-Wsign-conversion"
#endif
  template <class T, class... Args>
  static auto construct(void* place, Args&&... args)
      -> decltype(::new(place) T(std::forward<Args>(args)...)) {
    return ::new (place) T(std::forward<Args>(args)...);
  }
#if defined(__GNUC__)
#pragma GCC diagnostic pop
#endif

  template <class T>
  static void destroy(T& value) {
    value.~T();
  }
};

namespace detail {

struct builder {
  template <class T, class... Args,
            class = decltype(access::construct<T>(nullptr, std::declval<Args>()...))>
  static std::true_type takes(int);
  template <class T, class... Args>
  static std::false_type takes(...);

  template <class T, class... Args>
  static T* construct(T* place, Args&&... args) {
    if constexpr (std::is_constructible_v<T, Args...>) {
      // In a system header, and so as free of warnings as make_shared.
      return std::construct_at(place, std::forward<Args>(args)...);
    } else if constexpr (decltype(takes<T, Args...>(0))::value) {
      return access::construct<T>(place, std::forward<Args>(args)...);
    } else {
      // An aggregate, where the compiler does not take parentheses for it.
      return ::new (static_cast<void*>(place)) T{std::forward<Args>(args)...};
    }
  }

  template <class T>
  static void destroy(T& value) noexcept {
    if constexpr (std::is_destructible_v<T>) {
      std::destroy_at(std::addressof(value));
    } else {
      access::destroy(value);
    }
  }
};

template <class T, class... Args>
concept buildable =
    decltype(builder::takes<T, Args...>(0))::value ||
    (std::is_aggregate_v<T> && requires(Args&&... args) { T{std::forward<Args>(args)...}; });

template <class T>
concept object_type = std::is_base_of_v<object, T>;

/// Gives a count to a type that does not derive from object.
template <class T>
struct BLOCKARC_VISIBLE box final : object {
  template <class... Args>
  explicit box(std::in_place_t /*tag*/, Args&&... args) {
    builder::construct(std::addressof(value), std::forward<Args>(args)...);
  }

  ~box() noexcept override { builder::destroy(value); }

  union {
    T value;
  };
};

template <class T>
inline constexpr std::size_t box_offset = alignof(T) > sizeof(object) ? alignof(T) : sizeof(object);

/// The most derived class that a pointer to `T` is known to lead into.
template <class T>
using holder_t = std::conditional_t<object_type<T>, T, box<std::remove_cv_t<T>>>;

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
