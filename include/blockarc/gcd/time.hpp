// dispatch_time_t: nanoseconds on the steady clock, or negated nanoseconds on the wall clock.
#pragma once

#include <blockarc/detail/deadline.hpp>
#include <blockarc/gcd/base.hpp>

#include <cerrno>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {

namespace gcd::names {
using dispatch_time_t = std::uint64_t;
inline constexpr dispatch_time_t DISPATCH_WALLTIME_NOW = DISPATCH_TIME_FOREVER - 1;
}  // namespace gcd::names

namespace detail {

/// Under a testing::scheduler both clocks read its time, which no real reading can be taken for.
inline deadline now_on(clock_kind clock) noexcept { return {clock_now(user_clock(clock)), clock}; }

/// On the steady or the wall clock, also in a simulation.
inline deadline point_of(std::uint64_t when) noexcept {
  if (when == DISPATCH_TIME_FOREVER) return {};
  if (when == DISPATCH_TIME_NOW) return now_on(clock_kind::steady);
  if (when == gcd::names::DISPATCH_WALLTIME_NOW) return now_on(clock_kind::wall);
  if (when <= end_of_time) return {static_cast<nanos>(when)};
  const std::uint64_t since_epoch = 0 - when;
  return {since_epoch < end_of_time ? static_cast<nanos>(since_epoch) : end_of_time,
          clock_kind::wall};
}

inline deadline decode_time(std::uint64_t when) noexcept { return user_deadline(point_of(when)); }

/// For a wait, which need not read the clock to know that "now" has passed.
inline deadline decode_timeout(std::uint64_t when) noexcept {
  return when == DISPATCH_TIME_NOW ? deadline{0} : decode_time(when);
}

/// What a wait returns: zero, or -1 and ETIMEDOUT if the time ran out.
inline std::intptr_t wait_result(bool in_time) noexcept {
  if (in_time) return 0;
  errno = ETIMEDOUT;
  return -1;
}

/// `base` may be negative. Too early a time gives the earliest value that its clock has.
constexpr std::uint64_t encode_time(clock_kind clock, nanos base, nanos delta) noexcept {
  if (base == end_of_time || (delta > 0 && base >= end_of_time - delta))
    return DISPATCH_TIME_FOREVER;
  const nanos at = base < 0 && delta < 0 ? 0 : base + delta;
  if (clock != clock_kind::wall) return at > 1 ? static_cast<std::uint64_t>(at) : 1;
  return at > 2 ? 0 - static_cast<std::uint64_t>(at) : gcd::names::DISPATCH_WALLTIME_NOW;
}

/// An unsigned count of nanoseconds, where anything huge means never.
constexpr nanos clamped_nanos(std::uint64_t count) noexcept {
  return count < end_of_time ? static_cast<nanos>(count) : end_of_time;
}

inline nanos nanos_since_epoch(const ::timespec& time) noexcept {
  constexpr nanos second = 1000 * millisecond;
  if (time.tv_sec >= end_of_time / second) return end_of_time;
  if (time.tv_sec <= -end_of_time / second) return -end_of_time;
  const nanos whole = nanos{time.tv_sec} * second;
  const nanos part = time.tv_nsec;
  if (part > 0 && whole >= end_of_time - part) return end_of_time;
  return part < 0 && whole <= -end_of_time - part ? -end_of_time : whole + part;
}

}  // namespace detail

namespace gcd {
namespace names {

/// `delta` nanoseconds after `when`, on the same clock. Overflow gives DISPATCH_TIME_FOREVER.
inline dispatch_time_t dispatch_time(dispatch_time_t when, std::int64_t delta) {
  const detail::deadline base = detail::point_of(when);
  return detail::encode_time(base.clock, base.at, delta);
}

/// `delta` nanoseconds after `when`, on the wall clock. NULL is now.
inline dispatch_time_t dispatch_walltime(const ::timespec* when, std::int64_t delta) {
  if (when == nullptr) return dispatch_time(DISPATCH_WALLTIME_NOW, delta);
  return detail::encode_time(detail::clock_kind::wall, detail::nanos_since_epoch(*when), delta);
}

}  // namespace names

/// A std::chrono duration from now, or a time point.
template <detail::moment When>
[[nodiscard]] names::dispatch_time_t to_time(const When& when) {
  const detail::deadline due = detail::to_deadline(when);
  return detail::encode_time(due.clock, due.at, 0);
}

}  // namespace gcd
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
