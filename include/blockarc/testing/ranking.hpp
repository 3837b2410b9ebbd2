// How a seed of hunt() chooses what runs next, and when it lets the clock go first.
//
// A third of the seeds choose afresh at each step, as explore() does. That finds what needs many
// switches, but almost never holds one task back for long. The others do probabilistic concurrency
// testing: each task gets a random rank, the highest always runs, and at up to three random steps
// the one that would run drops below all the rest. The length of a run is not known beforehand,
// and a seed must replay by itself, so each seed guesses it. Half of them add change points as they
// go: beyond the longest guess, and where a task that holds a lock is about to take another.
#pragma once

#include <blockarc/detail/deadline.hpp>
#include <blockarc/testing/choices.hpp>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// What competes for the thread: a task or a turn, from its posting to its end.
struct contender {
  std::int64_t rank = 0;
  nanos ready_since = end_of_time;
  const task* serial_turn = nullptr;
  bool has_heir = false;
  unsigned wins_in_a_row = 0;
};

class ranking {
 public:
  /// With more candidates than this, ranks are not worth comparing.
  static constexpr std::size_t largest_field = 256;

  explicit ranking(choices& seeded) noexcept : choices_(seeded) {
    ranked_steps_ = choices_.roll(3) != 0 ? 4096 : 0;
    chains_ = choices_.roll(2) != 0;
    const std::size_t length = std::size_t{4} << choices_.roll(4) << choices_.roll(5);
    const std::size_t changes = choices_.roll(change_points_.size() + 1);
    for (std::size_t each = 0; each < changes; ++each) {
      change_points_[each] = 1 + choices_.roll(length);
    }
    adds_changes_ = changes >= 2;
    constexpr std::size_t delay_odds[] = {2, 2, 8, 8, 64, 1024};
    delay_odds_ = delay_odds[choices_.roll(6)];
    // Each deadline on the way is a chance of release, and a fast timer makes many.
    constexpr std::size_t release_odds[] = {2, 16, 1024};
    release_odds_ = release_odds[choices_.roll(3)];
    late_go_last_ = release_odds_ != 2;
  }

  contender newcomer() noexcept {
    return {.rank = static_cast<std::int64_t>(choices_.roll(std::size_t{1} << 30))};
  }

  /// A serial queue keeps its rank from turn to turn. With some seeds, so does a chain of tasks
  /// that each submit the next: otherwise one of its links would soon rank below any victim.
  contender posted_by(contender& parent, const task& item, bool serial) noexcept {
    contender made = newcomer();
    const bool same_queue = serial && parent.serial_turn == &item;
    const bool may_be_heir = chains_ && (serial || item.kind != task_kind::turn);
    if (same_queue || (may_be_heir && !std::exchange(parent.has_heir, true))) {
      made.rank = parent.rank;
    }
    made.serial_turn = serial ? &item : nullptr;
    return made;
  }

  /// The next choice is made for a task that holds a lock, and is about to take another.
  void note_nested_lock() noexcept { at_nested_lock_ = true; }

  /// An index into `field`. `running` is that of the task that has just paused, or else 0.
  std::size_t choose(const std::vector<contender*>& field, std::size_t running) noexcept {
    const bool at_nested_lock = std::exchange(at_nested_lock_, false);
    return choices_.decide(field.size(), running, [&] {
      // Ranks are not fair, so a run that goes on for long is finished without them.
      if (++step_ > ranked_steps_) return choices_.roll_candidate(field.size());
      const bool spins = field[running]->wins_in_a_row >= longest_streak;
      if (spins) late_go_last_ = false;
      if (spins || is_change_point(at_nested_lock)) {
        field[best_of(field, running)]->rank = --lowest_;
      }
      const std::size_t best = best_of(field, running);
      const unsigned streak = std::exchange(field[running]->wins_in_a_row, 0);
      if (best == running) field[best]->wins_in_a_row = streak + 1;
      return best;
    });
  }

  /// Whether the clock moves before `chosen` runs. One that is late already tends to stay so.
  bool delays(const contender& chosen, nanos now) noexcept {
    return choices_.decide(2, 0, [&]() -> std::size_t {
      const bool late = chosen.ready_since < now;
      return (late ? choices_.roll(release_odds_) != 0 : choices_.roll(delay_odds_) == 0) ? 1 : 0;
    }) != 0;
  }

 private:
  static constexpr unsigned longest_streak = 200;
  static constexpr std::size_t longest_guess = 512;

  // With odds of one in n for the nth, each has a fair chance however many are yet to come.
  bool is_change_point(bool at_nested_lock) noexcept {
    if (std::count(change_points_.begin(), change_points_.end(), step_) != 0) return true;
    if (!adds_changes_) return false;
    if (at_nested_lock) return choices_.roll(++nested_locks_) == 0;
    return step_ > longest_guess && choices_.roll(step_) == 0;
  }

  [[nodiscard]] std::size_t best_of(const std::vector<contender*>& field,
                                    std::size_t best) const noexcept {
    for (std::size_t index = 0; index < field.size(); ++index) {
      const contender& rival = *field[index];
      const contender& leader = *field[best];
      const bool by_time = late_go_last_ && rival.ready_since != leader.ready_since;
      if (by_time ? rival.ready_since > leader.ready_since : rival.rank > leader.rank) best = index;
    }
    return best;
  }

  choices& choices_;
  std::size_t step_ = 0;
  std::size_t ranked_steps_ = 0;
  std::array<std::size_t, 3> change_points_{};
  bool adds_changes_ = false;
  bool at_nested_lock_ = false;
  std::size_t nested_locks_ = 0;
  std::int64_t lowest_ = 0;
  bool chains_ = false;
  std::size_t delay_odds_ = 1;
  std::size_t release_odds_ = 1;
  // What has come due during a delay goes ahead of the task that is held up. By rank alone, the
  // first tick of a timer that ranked lower would end the delay.
  bool late_go_last_ = false;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
