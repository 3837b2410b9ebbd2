// The time by which queues go.
#pragma once

#include <blockarc/detail/deadline.hpp>

#include <chrono>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class Clock>
typename Clock::time_point reading_of() noexcept {
  if (!is_simulated()) return Clock::now();
  const std::chrono::nanoseconds elapsed{clock_now(clock_kind::simulated)};
  return typename Clock::time_point(std::chrono::floor<typename Clock::duration>(elapsed));
}

}  // namespace detail

namespace dispatch {

/// `steady_clock::now()`; or the virtual time, on the thread of a testing::scheduler.
[[nodiscard]] inline std::chrono::steady_clock::time_point now() noexcept {
  return detail::reading_of<std::chrono::steady_clock>();
}

/// `system_clock::now()`; or the virtual time, on the thread of a testing::scheduler.
[[nodiscard]] inline std::chrono::system_clock::time_point wall_now() noexcept {
  return detail::reading_of<std::chrono::system_clock>();
}

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
