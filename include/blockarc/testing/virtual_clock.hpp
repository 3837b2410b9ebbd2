// Simulated time, its timers, and where the points of real clocks fall in it.
#pragma once

#include <blockarc/dispatch/core/roots.hpp>

#include <algorithm>
#include <array>
#include <atomic>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class virtual_clock {
 public:
  // Always the same, so that readings replay; and far beyond those of the real clocks, so that a
  // point shows which it was made from. That leaves 146 years to run.
  static constexpr nanos origin = 4'600'000'000'000 * millisecond;

  [[nodiscard]] nanos now() const noexcept { return now_.load(std::memory_order_relaxed); }
  void move_to(nanos moment) noexcept { now_.store(moment, std::memory_order_relaxed); }

  // A point of a real clock is a reading of it plus a span, and the span is what is wanted. The
  // reading is a little in the past, which rounding up to a millisecond undoes. Points that differ
  // by whole milliseconds come from one reading, and keep their distance however old that is.
  deadline translate(deadline moment) noexcept {
    if (moment.clock == clock_kind::simulated || moment.at == 0 || moment.at >= earliest_virtual) {
      return {moment.at, clock_kind::simulated};
    }
    auto known = std::find_if(readings_.begin(), readings_.end(), [&](const reading& each) {
      return each.real.at != end_of_time && each.real.clock == moment.clock &&
             (each.real.at - moment.at) % millisecond == 0;
    });
    if (known == readings_.end()) {
      const nanos span = moment.at - clock_now(moment.clock);
      const nanos whole = (span > 0 ? span + millisecond - 1 : span) / millisecond * millisecond;
      *--known = {moment, shifted(now(), whole)};
    }
    std::rotate(readings_.begin(), known, known + 1);
    const reading& base = readings_.front();
    return {shifted(base.simulated, moment.at - base.real.at), clock_kind::simulated};
  }

  [[nodiscard]] nanos first_timer() const noexcept {
    return timers_.with_heap([](const timer_heap& heap) {
      return heap.earliest() != nullptr ? heap.earliest()->due : end_of_time;
    });
  }

  [[nodiscard]] bool has_timers() const noexcept {
    return timers_.with_heap([](const timer_heap& heap) { return heap.earliest() != nullptr; });
  }

  /// 0 if no timer will ever be due.
  [[nodiscard]] nanos last_timer() const {
    return timers_.with_heap([](const timer_heap& heap) {
      nanos last = 0;
      std::vector<const timer_entry*> unseen;
      if (heap.earliest() != nullptr) unseen.push_back(heap.earliest());
      while (!unseen.empty()) {
        const timer_entry* entry = unseen.back();
        unseen.pop_back();
        if (entry->due != end_of_time) last = (std::max)(last, entry->due);
        for (entry = entry->child; entry != nullptr; entry = entry->sibling)
          unseen.push_back(entry);
      }
      return last;
    });
  }

  /// Fires the first timer if it is due, or if tasks are being dropped.
  void fire_first() noexcept {
    timer_entry* taken = timers_.with_heap([&](timer_heap& heap) -> timer_entry* {
      timer_entry* first = heap.earliest();
      if (first == nullptr || (!dropping_tasks() && first->due > now())) return nullptr;
      heap.erase(*first);
      return first;
    });
    if (taken != nullptr) taken->fire(taken);
  }

 private:
  static constexpr nanos earliest_virtual = origin - 100'000'000'000 * millisecond;

  struct reading {
    deadline real;
    nanos simulated = 0;
  };

  static nanos shifted(nanos moment, nanos span) noexcept {
    return span >= 0 ? saturating_add(moment, span) : (std::max)(moment + span, nanos{1});
  }

  timer_service& timers_ = ensure_runtime().simulated_timers;
  std::atomic<nanos> now_{origin};
  std::array<reading, 4> readings_{};  // The most recently used first.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
