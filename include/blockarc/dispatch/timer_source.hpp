// The source that ticks.
#pragma once

#include <blockarc/dispatch/source.hpp>

#include <bit>
#include <chrono>
#include <cstdint>
#include <optional>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Ticks are counted from the clock when the handler is about to run, and the entry is armed again
/// only after it. So a suspended or slow timer costs nothing, and a stale firing finds no tick.
class timer_state : public source_state, timer_entry {
 public:
  explicit timer_state(queue_state& queue) : source_state(queue), timer_entry(on_due) {}

  void set(deadline first, nanos interval, nanos leeway) {
    check_usable();
    first = user_deadline(first);
    this_runtime().timers(first.clock).ensure_thread();
    const strong<timer_state> alive = this;  // The handler may drop the caller's handle.
    const spin_guard guard{schedule_lock_};
    disarm();
    // time_point::min() means now, or a repeating timer would report every tick since the epoch.
    const bool ancient = first.at == 0;
    next_ = ancient ? deadline{clock_now(first.clock), first.clock} : first;
    interval_ = interval != 0 ? interval : end_of_time;
    const nanos most = interval_ < 128 * millisecond ? interval_ / 2 : 64 * millisecond;
    // Leeway saves wake-ups, which a virtual clock does not have.
    if (first.clock == clock_kind::simulated) leeway = 0;
    const nanos slack = leeway < most ? leeway : most;
    grain_ = slack != 0 ? static_cast<nanos>(std::bit_floor(static_cast<std::uint64_t>(slack))) : 1;
    arm();
  }

 protected:
  void start() override { set_watching(true); }
  void rearm() noexcept override { set_watching(true); }
  void stop() noexcept override { set_watching(false); }

  std::optional<std::uint64_t> collect() noexcept override {
    const spin_guard guard{schedule_lock_};
    const nanos now = clock_now(next_.clock);
    if (now < next_.at) return std::nullopt;
    const nanos missed = (now - next_.at) / interval_;
    next_.at = saturating_add(next_.at + missed * interval_, interval_);
    return static_cast<std::uint64_t>(missed) + 1;
  }

 private:
  void set_watching(bool watching) noexcept {
    const spin_guard guard{schedule_lock_};
    disarm();
    watching_ = watching;
    arm();
  }

  // An armed entry has a count of the source. Rounding up lets timers share a wake-up.
  void arm() noexcept {
    if (!watching_ || next_.never()) return;
    retain_object(this);
    this_runtime()
        .timers(next_.clock)
        .arm(*this, saturating_add(next_.at, (grain_ - next_.at % grain_) % grain_));
  }

  // The caller has a count too, so this release is never the last.
  void disarm() noexcept {
    if (this_runtime().timers(next_.clock).disarm(*this)) release_object(this);
  }

  static void on_due(timer_entry* entry) noexcept {
    const strong<timer_state> timer{adopt, static_cast<timer_state*>(entry)};
    if (!dropping_tasks()) return timer->wake();
    const spin_guard guard{timer->schedule_lock_};
    if (timer->next_.clock == clock_kind::simulated) timer->next_.at = end_of_time;
  }

  spin_lock schedule_lock_;  // Guards the rest. Taken before a timer service's lock.
  bool watching_ = false;
  deadline next_;
  nanos interval_ = end_of_time;
  nanos grain_ = 1;
};

}  // namespace detail

namespace dispatch {

/// The handler gets the number of ticks since its last call.
class timer_source : public source {
 public:
  explicit timer_source(const queue& target)
      : source(make<detail::timer_state>(detail::handle_access::state(target))) {}

  /// Ticks at `first + n * interval`, so without drift; once, if the interval is zero. `first` is a
  /// time point, or a duration from now. A tick may come up to `leeway` late, to share a wake-up
  /// with other timers. Replaces the earlier schedule, and ticks of it that were not delivered.
  template <detail::moment First, class IntervalRep = int, class IntervalPeriod = std::nano,
            class LeewayRep = int, class LeewayPeriod = std::nano>
  void set(const First& first, std::chrono::duration<IntervalRep, IntervalPeriod> interval = {},
           std::chrono::duration<LeewayRep, LeewayPeriod> leeway = {}) const {
    state<detail::timer_state>().set(detail::to_deadline(first), detail::to_nanos(interval),
                                     detail::to_nanos(leeway));
  }
};

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
