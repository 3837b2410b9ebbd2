// Which lane a worker serves next. Time is counted in beats, which are the monitor's milliseconds.
//
// Higher priorities go first. So that none starves, a lower lane gets one task through once it has
// been passed over 256 times, or 8 times in more than 20 beats.
//
// Within a priority, tasks and turns share the time equally while both are waiting. Turns go first
// as long as they have had no more than their half, so a queue with little to do never waits.
// Sleep counts only where it keeps a place that nobody else can have.
#pragma once

#include <blockarc/detail/bounds.hpp>
#include <blockarc/dispatch/pool/lane.hpp>

#include <bit>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class picker {
 public:
  /// `waiting` is not empty.
  constexpr unsigned choose(lane_set waiting, std::uint32_t beat) noexcept {
    const bool alone = (waiting & (waiting - 1)) == 0;
    last_ = alone ? static_cast<unsigned>(std::countr_zero(waiting)) : arbitrate(waiting, beat);
    beat_ = beat;
    return last_;
  }

  /// Not every choice finds room.
  constexpr void note_taken(unsigned lane) noexcept { neglected_[lane] = {}; }

  /// The last choice has slept, and is charged no more than it takes to notice that.
  constexpr void forgive(std::uint32_t beat) noexcept {
    beat_ = beat - lesser(beat - beat_, std::uint32_t{1});
  }

  /// Whether choosing `lane` passes over a higher priority.
  [[nodiscard]] static constexpr bool is_concession(unsigned lane, lane_set waiting) noexcept {
    return (waiting & ((1U << lane_for(priority_of(lane), false)) - 1)) != 0;
  }

 private:
  static constexpr int most_owed = 32;

  struct neglect {
    unsigned times = 0;
    std::uint32_t since = 0;
  };

  static constexpr lane_set lanes_of(unsigned priority, lane_set waiting) noexcept {
    return waiting >> lane_for(priority, false) & 3;
  }

  constexpr unsigned arbitrate(lane_set waiting, std::uint32_t beat) noexcept {
    const unsigned priority = priority_of(static_cast<unsigned>(std::countr_zero(waiting)));
    for (unsigned lane = lane_for(priority + 1, false); waiting >> lane != 0; ++lane) {
      if ((waiting & 1U << lane) != 0 && is_overdue(neglected_[lane], beat)) return lane;
    }
    if (lanes_of(priority, waiting) != 3)
      return lane_for(priority, lanes_of(priority, waiting) == 2);
    // Every 256th choice counts as a beat too, for when there is no monitor.
    const std::uint32_t beats = beat - beat_ + (++contests_ % 256 == 0 ? 1 : 0);
    const int spent = beats < most_owed ? static_cast<int>(beats) : most_owed;
    const int owed = owed_to_turns_ + (is_for_turns(last_) ? -spent : spent);
    owed_to_turns_ = greater(-most_owed, lesser(owed, most_owed));
    return lane_for(priority, owed_to_turns_ >= 0);
  }

  static constexpr bool is_overdue(neglect& passed, std::uint32_t beat) noexcept {
    if (passed.times++ == 0) passed.since = beat;
    const bool overdue = passed.times > 256 || (passed.times > 8 && beat - passed.since > 20);
    if (overdue) passed = {};
    return overdue;
  }

  unsigned last_ = 0;
  std::uint32_t beat_ = 0;
  unsigned contests_ = 0;
  int owed_to_turns_ = 0;
  neglect neglected_[lane_count] = {};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
