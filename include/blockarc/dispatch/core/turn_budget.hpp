// Decides when a queue's turn has gone on for long enough.
//
// A turn ends when its queue or a target has been suspended or retargeted, or when it has had half
// a millisecond and others are waiting. Reading the clock costs as much as a small task, so a turn
// on the pool does that only every 64 tasks; the pool's beat tells it of longer ones.
#pragma once

#include <blockarc/dispatch/core/queue_state.hpp>

#include <cstddef>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class turn_budget {
 public:
  static constexpr std::size_t by_time = SIZE_MAX;

  /// `limit` is a number of tasks, or `by_time`. `host` is null for the main queue's own turn.
  turn_budget(const frame* host, std::size_t limit) noexcept
      : outermost_(host == nullptr || host->queue->role() == queue_role::global),
        // Read before the queue's lock is taken, so that no suspension falls between the two.
        interruptions_(outermost_ ? runtime_.interruptions.load(std::memory_order_acquire)
                                  : host->interruptions),
        limit_(limit),
        ends_(outermost_ ? 0 : clock_now() + slice) {}

  [[nodiscard]] std::uint32_t interruptions() const noexcept { return interruptions_; }
  [[nodiscard]] std::size_t ran() const noexcept { return ran_; }

  /// Counts a task that ran in `held`, and says whether another may follow.
  BLOCKARC_ALWAYS_INLINE bool ran_one(const frame& held) noexcept {
    if (++ran_ >= limit_) return false;
    if (is_simulated() && !simulated_turn_goes_on(limit_ == by_time, outermost_)) [[unlikely]] {
      return false;
    }
    if (overtaken() && !still_open(held)) [[unlikely]] {
      return false;
    }
    const bool unchecked = outermost_ && ran_ % 64 != 0 && runtime_.workers.beat() == beat_;
    return unchecked || limit_ != by_time || has_time();
  }

  /// Whether there is an interruption that still_open() has not looked into. Under the queue's lock
  /// this shows every one that preceded the submission of a task in its list.
  [[nodiscard]] bool overtaken() const noexcept {
    return runtime_.interruptions.load(std::memory_order_relaxed) != interruptions_;
  }

  /// Whether `held` and its targets may go on. No lock is held.
  BLOCKARC_COLD bool still_open(const frame& held) noexcept {
    // Each interruption is a release, so what caused the latest one is seen here.
    interruptions_ = runtime_.interruptions.load(std::memory_order_acquire);
    const frame* each = &held;
    for (; each->target != nullptr; each = each->target) {
      if (!each->queue->open_through(each->target->queue)) return false;
    }
    return each->queue->role() != queue_role::main ||
           runtime_.main_stop.load(std::memory_order_relaxed) != stop_request::at_once;
  }

 private:
  static constexpr nanos slice = millisecond / 2;

  BLOCKARC_NOINLINE bool has_time() noexcept {
    if (is_simulated()) return true;  // A seed must not depend on the real clock.
    const nanos now = clock_now();
    if (!outermost_) return now < ends_;
    const std::uint32_t beat = runtime_.workers.beat();
    const bool over = std::exchange(beat_, beat) != beat || (ends_ != 0 && now >= ends_);
    if (over || ends_ == 0) ends_ = now + slice;
    return !over || runtime_.workers.staff() == 0;
  }

  runtime& runtime_ = this_runtime();
  const bool outermost_;
  std::uint32_t interruptions_;
  std::uint32_t beat_ = runtime_.workers.beat();
  const std::size_t limit_;
  std::size_t ran_ = 0;
  nanos ends_;  // 0 until the clock has been read.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
