// Declares the overload that a common mistake selects, so that the error is one sentence.
//
// A static_assert would make the mistake look valid to a `requires` expression. This does not:
// Clang has an attribute for it, and GCC prints the template arguments of a deleted function.
#pragma once

#include <blockarc/detail/config.hpp>

#define BLOCKARC_DETAIL_UNWRAP(...) __VA_ARGS__

// `parameters` and `condition` are in parentheses, and the rest is the function's declaration.
#if defined(__clang__)
#define BLOCKARC_DETAIL_MISTAKE(text, parameters, condition, ...) \
  template <BLOCKARC_DETAIL_UNWRAP parameters>                    \
    requires condition                                            \
  __VA_ARGS__ __attribute__((unavailable("blockarc: " text)))
#else
#define BLOCKARC_DETAIL_MISTAKE(text, parameters, condition, ...)                           \
  template <BLOCKARC_DETAIL_UNWRAP parameters,                                              \
            ::blockarc::detail::advice Why = ::blockarc::detail::advice{"blockarc: " text}> \
    requires condition                                                                      \
  __VA_ARGS__ = delete
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct advice {
  char text[160];
};

/// For a static_assert that is to fail only once its template is used.
template <class>
inline constexpr bool never = false;

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
