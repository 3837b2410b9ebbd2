// std::min and std::max, without the cost of <algorithm> or a clash with the macros of <windows.h>.
#pragma once

#include <blockarc/detail/config.hpp>

#include <type_traits>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class T>
  requires std::is_arithmetic_v<T>
constexpr T lesser(T a, T b) noexcept {
  return b < a ? b : a;
}

template <class T>
  requires std::is_arithmetic_v<T>
constexpr T greater(T a, T b) noexcept {
  return a < b ? b : a;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
