// A place in the program's source, for reports and traces.
#pragma once

#include <blockarc/detail/config.hpp>

#include <version>

#ifdef __cpp_lib_source_location
#include <source_location>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// As a default argument, `site::current()` is where the function is called.
struct site {
#ifdef __cpp_lib_source_location
  // The builtins give a member's default value the line of its class.
  static constexpr site current(
      std::source_location at = std::source_location::current()) noexcept {
    return {at.file_name(), at.line()};
  }
#else
  static constexpr site current(const char* in = __builtin_FILE(),
                                unsigned on = __builtin_LINE()) noexcept {
    return {in, on};
  }
#endif

  const char* file = nullptr;  // Null if the place is not known.
  unsigned line = 0;
};

// A default argument is no part of a pointer's type, so a template that takes a site has a twin
// that does not, for `&queue::async<F>`. The first begins with `deduced_only...`, and so takes no
// template argument. The twin takes a pack of one, and so loses to it in a plain call.
using deduced_only = int&;

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
