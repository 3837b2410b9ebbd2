// A counting semaphore whose uncontended wait and signal are one atomic operation each.
//
// `value_` below zero is the number of threads that are committed to waiting. A signal that finds
// it so leaves a grant, and the oldest sleeper is woken. Of the sleepers only the oldest may take a
// grant, but a thread that has not slept yet may get there first: handing every grant to a sleeper
// would cost a context switch for each. A sleeper that has been losing for a millisecond reserves
// the next grant.
//
// A signal never waits for the lock, whose holder it may have interrupted as a signal handler.
#pragma once

#include <blockarc/dispatch/core/grant_line.hpp>
#include <blockarc/dispatch/core/waiting.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class semaphore_state final : public object {
 public:
  explicit semaphore_state(std::int64_t value) noexcept : value_(value) {}

  bool try_wait() noexcept {
    std::int64_t value = value_.load(std::memory_order_relaxed);
    while (value > 0) {
      if (value_.compare_exchange_weak(value, value - 1, std::memory_order_acquire,
                                       std::memory_order_relaxed)) {
        return true;
      }
    }
    return false;
  }

  // The acquire pairs with the release in signal(); on the slow path the grant does the same.
  bool wait(deadline until) {
    allow_overtaking();
    return value_.fetch_sub(1, std::memory_order_acquire) > 0 || wait_for_grant(until);
  }

  /// Whether a thread was waiting.
  bool signal() {
    if (value_.fetch_add(1, std::memory_order_release) >= 0) [[likely]] {
      return false;
    }
    grant();
    return true;
  }

 private:
  BLOCKARC_NOINLINE void grant() {
    if (stamp_.inherited()) value_.fetch_sub(1, std::memory_order_relaxed);
    stamp_.claim("this semaphore");
    line_.grant();
  }

  /// Takes back a commitment to wait. False if a signal has already answered it.
  bool retract() noexcept {
    std::int64_t value = value_.load(std::memory_order_relaxed);
    while (value < 0) {
      if (value_.compare_exchange_weak(value, value + 1, std::memory_order_relaxed)) return true;
    }
    return false;
  }

  bool take_spare_grant() noexcept {
    if (line_.grants() <= (reserved_ ? 1U : 0U)) return false;
    line_.take_grant();
    return true;
  }

  BLOCKARC_NOINLINE bool wait_for_grant(deadline until) {
    if (stamp_.inherited()) value_.fetch_add(1, std::memory_order_relaxed);
    stamp_.claim("this semaphore");
    const strong<semaphore_state> alive = this;  // The caller's handle may go while it sleeps.
    std::unique_lock lock{line_};
    if (take_spare_grant()) return true;

    sleeper me;
    line_.sleepers.add(me);
    const scope_exit leave_line{[&] {
      if (!lock.owns_lock()) {  // The sleep threw.
        lock.lock();
        if (!retract() && line_.grants() != 0) take_back_grant();
      }
      if (line_.sleepers.oldest() == &me) reserved_ = false;
      line_.sleepers.remove(me);
    }};
    for (deadline patience;;) {
      lock.unlock();
      const bool woken = sleep_on(me.wakeup, until);
      lock.lock();
      const bool oldest = line_.sleepers.oldest() == &me;
      if (oldest && line_.grants() != 0) {
        line_.take_grant();
        return true;
      }
      if (!woken) {
        if (retract()) return false;
        // There is a grant for every waiter, or about to be; but a newcomer may yet take this
        // one's.
        until = to_deadline(std::chrono::milliseconds(1));
      } else if (patience.never()) {
        patience = to_deadline(std::chrono::milliseconds(1));
      } else if (oldest && patience.passed()) {
        reserved_ = true;
      }
    }
  }

  /// Turns a grant that nobody will take back into a unit of the value.
  void take_back_grant() noexcept {
    if (value_.fetch_add(1, std::memory_order_release) >= 0) line_.take_grant();
  }

  atomic<std::int64_t> value_;
  fork_stamp stamp_;
  bool reserved_ = false;  // Guarded by the line.
  grant_line line_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
