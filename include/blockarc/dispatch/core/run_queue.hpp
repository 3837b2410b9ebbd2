// The tasks that wait for a worker, by priority. The pool's lock guards it.
#pragma once

#include <blockarc/detail/deadline.hpp>
#include <blockarc/dispatch/core/task.hpp>

#include <cstddef>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline constexpr unsigned priority_count = 4;  // 0 is the highest.

/// Higher priorities go first. So that none starves, a priority gets one task through once it has
/// been passed over 256 times, or 8 times in more than 20 ms.
class run_queue {
 public:
  struct entry {
    task* item = nullptr;
    unsigned priority = 0;
  };

  [[nodiscard]] bool empty() const noexcept { return occupied_ == 0; }

  void push(entry added) noexcept {
    levels_[added.priority].tasks.push(added.item);
    occupied_ |= 1U << added.priority;
    if (added.item->kind == task_kind::turn) ++turns_;
  }

  /// There must be a task.
  entry pop() noexcept {
    unsigned chosen = 0;
    while (levels_[chosen].tasks.empty()) ++chosen;
    if (occupied_ != 1U << chosen) [[unlikely]] {
      chosen = age_those_below(chosen);
    }
    levels_[chosen].passed_over = 0;
    return removed({levels_[chosen].tasks.pop(), chosen});
  }

  /// The first turn that matches, if any.
  entry pop_turn(bool (*match)(task&) noexcept) noexcept {
    for (unsigned priority = 0; turns_ != 0 && priority < priority_count; ++priority) {
      task* found = levels_[priority].tasks.extract_first(
          [match](task& each) { return each.kind == task_kind::turn && match(each); });
      if (found != nullptr) return removed({found, priority});
    }
    return {};
  }

 private:
  struct level {
    task_list tasks;
    unsigned passed_over = 0;
    nanos passed_since = 0;
  };

  entry removed(entry taken) noexcept {
    if (levels_[taken.priority].tasks.empty()) occupied_ &= ~(1U << taken.priority);
    if (taken.item->kind == task_kind::turn) --turns_;
    return taken;
  }

  BLOCKARC_NOINLINE unsigned age_those_below(unsigned highest) noexcept {
    for (unsigned priority = highest + 1; priority < priority_count; ++priority) {
      level& lower = levels_[priority];
      if (lower.tasks.empty()) continue;
      if (lower.passed_over++ == 0) lower.passed_since = clock_now();
      if (lower.passed_over > 256 ||
          (lower.passed_over % 8 == 0 && clock_now() - lower.passed_since > 20 * millisecond)) {
        return priority;
      }
    }
    return highest;
  }

  unsigned occupied_ = 0;  // A bit for each level that has tasks.
  std::size_t turns_ = 0;
  level levels_[priority_count];
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
