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

class choices {
 public:
  explicit choices(std::uint64_t seed) noexcept : state_(seed) {
    constexpr std::size_t streaks[] = {1, 1, 4, 32};
    streak_ = streaks[below(4)];
  }

  std::size_t below(std::size_t bound) noexcept {
    return bound == 1 ? 0 : static_cast<std::size_t>(next() % bound);
  }

  /// Even odds would hardly ever let one queue get far ahead of another. So half of the seeds
  /// favour the last candidate, which is the work that became ready most recently.
  std::size_t candidate(std::size_t count) noexcept {
    return count == 1 || below(streak_) != 0 ? count - 1 : below(count);
  }

  /// Moves to the front one of the tasks that are ahead of every barrier and sync. Any of them may
  /// be chosen, but looking far is rare enough to take constant time on average.
  void shuffle_front(task_list& items) noexcept {
    std::size_t reach = 32;
    while (reach < std::size_t{1} << 30 && below(4) == 0) reach *= 2;
    std::size_t count = 0;
    for (const task* each = items.front(); each != nullptr && count < reach; each = each->next) {
      if (each->barrier || each->kind >= task_kind::waiter) break;
      ++count;
    }
    if (count < 2) return;
    std::size_t skip = below(count);
    task_list chosen;
    chosen.push(items.extract_first([&](const task& /*each*/) { return skip-- == 0; }));
    items.prepend(std::move(chosen));
  }

  std::vector<std::size_t> permutation(std::size_t count) {
    std::vector<std::size_t> order(count);
    std::iota(order.begin(), order.end(), std::size_t{0});
    for (; count > 1; --count) std::swap(order[count - 1], order[below(count)]);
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
  std::size_t streak_ = 1;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
