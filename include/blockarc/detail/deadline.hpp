// A moment on the steady or the wall clock, and saturating conversions from std::chrono.
#pragma once

#include <blockarc/detail/simulator.hpp>

#include <chrono>
#include <cstdint>
#include <type_traits>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

using nanos = std::int64_t;
inline constexpr nanos end_of_time = INT64_MAX;
inline constexpr nanos millisecond = 1'000'000;

enum class clock_kind : unsigned char { steady, wall, simulated };

/// Rounds up. Negative and NaN give 0; the largest value of any duration type gives `end_of_time`.
template <class Rep, class Period>
constexpr nanos to_nanos(std::chrono::duration<Rep, Period> span) noexcept {
  using source = std::chrono::duration<Rep, Period>;
  if (!(span.count() > Rep{})) return 0;
  if (span.count() >= (source::max)().count()) return end_of_time;
  if constexpr (std::is_convertible_v<source, std::chrono::nanoseconds>) {
    constexpr auto scale = std::ratio_divide<Period, std::nano>::num;
    if (static_cast<std::uintmax_t>(span.count()) >= end_of_time / scale) return end_of_time;
    return static_cast<nanos>(span.count()) * scale;
  } else {
    const long double exact = std::chrono::duration<long double, std::nano>(span).count();
    if (exact >= static_cast<long double>(end_of_time)) return end_of_time;
    const auto whole = static_cast<nanos>(exact);
    return static_cast<long double>(whole) < exact ? whole + 1 : whole;
  }
}

/// Neither is negative.
constexpr nanos saturating_add(nanos a, nanos b) noexcept {
  return b >= end_of_time - a ? end_of_time : a + b;
}

/// The clock that this thread goes by where the program names `clock`.
inline clock_kind user_clock(clock_kind clock = clock_kind::steady) noexcept {
  return is_simulated() ? clock_kind::simulated : clock;
}

/// Outside a simulation, no simulated moment has come yet.
inline nanos clock_now(clock_kind clock = clock_kind::steady) noexcept {
  if (clock == clock_kind::simulated) [[unlikely]] {
    return is_simulated() ? this_thread().simulated->now() : 0;
  }
  return clock == clock_kind::wall ? to_nanos(std::chrono::system_clock::now().time_since_epoch())
                                   : to_nanos(std::chrono::steady_clock::now().time_since_epoch());
}

struct deadline {
  nanos at = end_of_time;  // Since the epoch of `clock`.
  clock_kind clock = clock_kind::steady;

  static deadline in(nanos span) noexcept { return {saturating_add(clock_now(), span)}; }

  [[nodiscard]] bool never() const noexcept { return at == end_of_time; }
  [[nodiscard]] bool passed() const noexcept { return !never() && at <= clock_now(clock); }
};

/// A moment that the user named, on the clock that this thread goes by.
inline deadline user_deadline(deadline moment) noexcept {
  simulator* simulated = this_thread().simulated;
  return simulated != nullptr ? simulated->translate(moment) : moment;
}

template <class Rep, class Period>
deadline to_deadline(std::chrono::duration<Rep, Period> span) noexcept {
  const clock_kind clock = user_clock();
  return {saturating_add(clock_now(clock), to_nanos(span)), clock};
}

/// A point on any other clock is taken as a distance from now.
template <class Clock, class Duration>
deadline to_deadline(std::chrono::time_point<Clock, Duration> point) {
  if constexpr (std::is_same_v<Clock, std::chrono::system_clock>) {
    return user_deadline({to_nanos(point.time_since_epoch()), clock_kind::wall});
  } else if constexpr (std::is_same_v<Clock, std::chrono::steady_clock>) {
    return user_deadline({to_nanos(point.time_since_epoch())});
  } else {
    using exact = std::chrono::duration<long double, std::nano>;
    if (point == (decltype(point)::max)()) return user_deadline({});
    const exact span = exact(point.time_since_epoch()) - exact(Clock::now().time_since_epoch());
    return user_deadline(deadline::in(to_nanos(span)));
  }
}

/// A std::chrono duration or time point.
template <class T>
concept moment = requires(const T& when) { detail::to_deadline(when); };

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
