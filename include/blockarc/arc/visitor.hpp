// How an object tells find_cycles() about the handles that it keeps outside itself.
#pragma once

#include <blockarc/detail/config.hpp>

#include <cstddef>
#include <iterator>
#include <memory>
#include <type_traits>

namespace blockarc {
inline namespace BLOCKARC_ABI {

namespace debug {
class visitor;
}

namespace detail {

template <class T>
concept has_visit_hook =
    requires(T& value, debug::visitor& visit) { value.visit_references(visit); };

// A path is a range of paths, and has no innermost element.
template <class T>
concept container = requires(const T& value) {
  std::begin(value) != std::end(value);
} && !std::is_same_v<std::remove_cvref_t<decltype(*std::begin(std::declval<const T&>()))>, T>;

/// An optional or a unique_ptr: what it leads to is its alone.
template <class T>
concept sole_holder = requires(const T& value) {
  std::addressof(*value);
} && (requires { typename T::deleter_type; } || requires(const T& value) { value.has_value(); });

}  // namespace detail

namespace debug {

/// What the optional member `void visit_references(debug::visitor& visit) const` is given.
class visitor {
 public:
  visitor(const visitor&) = delete;
  visitor& operator=(const visitor&) = delete;

  /// Counts the owning handles in each argument as the object's own. It looks inside containers,
  /// pairs, optionals and unique_ptrs, and asks values that have the hook themselves. Anything
  /// that owns nothing, and anything seen twice, does no harm.
  template <class... Parts>
  void operator()(const Parts&... parts) {
    (visit(parts), ...);
  }

 protected:
  visitor() = default;
  ~visitor() = default;

  virtual void claim(const void* memory, std::size_t size) = 0;

 private:
  template <class T>
  void visit(const T& part) {
    if constexpr (detail::has_visit_hook<const T>) {
      part.visit_references(*this);
    } else if constexpr (detail::container<T>) {
      if constexpr (!std::is_scalar_v<std::remove_cvref_t<decltype(*std::begin(part))>>) {
        for (const auto& each : part) visit(each);
      }
    } else if constexpr (detail::sole_holder<T>) {
      if (part) visit(*part);
    } else if constexpr (requires { typename T::second_type; }) {
      (*this)(part.first, part.second);
    }
    if constexpr (!std::is_trivially_destructible_v<T>) claim(std::addressof(part), sizeof(T));
  }
};

}  // namespace debug
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
