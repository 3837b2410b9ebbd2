// Every choice that a seed makes. Only integer arithmetic, so it is the same on every platform.
#pragma once

#include <blockarc/dispatch/pool/task.hpp>

#include <cstddef>
#include <cstdint>
#include <numeric>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The choices of one run, in order. Each is its distance from the plainest option, so a list of
/// zeros switches tasks only where it must, and any list at all is a valid one.
using schedule = std::vector<std::uint32_t>;

struct tape {
  const schedule* script = nullptr;  // Followed in place of the seed, and then padded with zeros.
  std::size_t padded_length = 0;     // Zeros need not be fair, so from here on the seed chooses.
  schedule taken;
  schedule options;  // How many each of those was taken from.
};

class choices {
 public:
  /// `recorder` may be null.
  choices(std::uint64_t seed, tape* recorder) noexcept : state_(seed), tape_(recorder) {
    constexpr std::size_t streaks[] = {1, 1, 4, 32};
    streak_ = streaks[roll(4)];
  }

  /// A number that is not on the tape, and so must matter only to what `propose` answers.
  std::size_t roll(std::size_t bound) noexcept {
    return bound == 1 ? 0 : static_cast<std::size_t>(next() % bound);
  }

  /// Even odds would hardly ever let one queue get far ahead of another. So half of the seeds
  /// favour the last candidate, which is the work that became ready most recently.
  std::size_t roll_candidate(std::size_t count) noexcept {
    return count == 1 || roll(streak_) != 0 ? count - 1 : roll(count);
  }

  /// One of `count` options: the script's if there is one, else what `propose()` gives.
  template <class Propose>
  std::size_t decide(std::size_t count, std::size_t plainest, Propose propose) noexcept {
    if (count == 1) return 0;
    if (tape_ == nullptr) return propose();
    const std::size_t place = tape_->taken.size();
    std::size_t distance = 0;
    if (tape_->script == nullptr || place >= tape_->padded_length) {
      distance = (propose() + (count - plainest)) % count;
    } else if (place < tape_->script->size()) {
      distance = (*tape_->script)[place];
    }
    const auto kept = static_cast<std::uint32_t>(distance % count);
    tape_->taken.push_back(kept);
    tape_->options.push_back(static_cast<std::uint32_t>(count));
    return (plainest + kept) % count;
  }

  std::size_t below(std::size_t bound, std::size_t plainest = 0) noexcept {
    return decide(bound, plainest, [&] { return roll(bound); });
  }

  std::size_t candidate(std::size_t count) noexcept {
    return decide(count, 0, [&] { return roll_candidate(count); });
  }

  /// Moves to the front one of the tasks that are ahead of every barrier and sync. Any of them may
  /// be chosen, but looking far is rare enough to take constant time on average.
  void shuffle_front(task_list& items) noexcept {
    std::size_t reach = 32;
    while (reach < std::size_t{1} << 30 && below(4, 1) == 0) reach *= 2;
    std::size_t count = 0;
    for (const task* each = items.front(); each != nullptr && count < reach; each = each->next) {
      if (each->barrier || each->kind >= task_kind::waiter) break;
      ++count;
    }
    if (count < 2) return;
    std::size_t skip = tape_ != nullptr ? candidate(count) : below(count);
    task_list chosen;
    chosen.push(items.extract_first([&](const task& /*each*/) { return skip-- == 0; }));
    items.prepend(std::move(chosen));
  }

  std::vector<std::size_t> permutation(std::size_t count) {
    std::vector<std::size_t> order(count);
    std::iota(order.begin(), order.end(), std::size_t{0});
    for (; count > 1; --count) std::swap(order[count - 1], order[below(count, count - 1)]);
    return order;
  }

 private:
  // SplitMix64.
  std::uint64_t next() noexcept {
    std::uint64_t bits = state_ += 0x9E3779B97F4A7C15;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
    return bits ^ bits >> 31;
  }

  std::uint64_t state_;
  tape* tape_;
  std::size_t streak_ = 1;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
