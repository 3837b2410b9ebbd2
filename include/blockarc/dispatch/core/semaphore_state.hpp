// A counting semaphore whose uncontended wait and signal are one atomic operation each.
//
// `value_` below zero is the number of threads that are committed to waiting. A signal that finds
// it so leaves a grant under the lock, and wakes the oldest sleeper. Of the sleepers only the
// oldest may take a grant, but a thread that has not slept yet may get there first: handing every
// grant to a sleeper would cost a context switch for each. A sleeper that has been losing for a
// millisecond reserves the next grant.
//
// A signal is a release and a wait an acquire; on the slow path the lock does the same.
#pragma once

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
  // A waiter cannot return without the lock, so the semaphore lives until the unlock here.
  BLOCKARC_NOINLINE void grant() {
    if (stamp_.inherited()) value_.fetch_sub(1, std::memory_order_relaxed);
    stamp_.claim("this semaphore");
    std::unique_lock lock{lock_};
    ++grants_;
    progress_.wait_completed();
    pass_on(lock);
  }

  /// Unlocks, and wakes the oldest sleeper if there is a grant for it.
  void pass_on(std::unique_lock<spin_lock>& lock) noexcept {
    parker::wakeup wakeup;
    if (grants_ != 0 && sleepers_.oldest() != nullptr) wakeup = sleepers_.oldest()->wakeup.post();
    lock.unlock();
    wakeup.send();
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
    if (grants_ <= (reserved_ ? 1U : 0U)) return false;
    --grants_;
    return true;
  }

  BLOCKARC_NOINLINE bool wait_for_grant(deadline until) {
    if (stamp_.inherited()) value_.fetch_add(1, std::memory_order_relaxed);
    stamp_.claim("this semaphore");
    const strong<semaphore_state> alive = this;  // The caller's handle may go while it sleeps.
    std::unique_lock lock{lock_};
    if (take_spare_grant()) return true;

    sleeper me;
    if (sleepers_.oldest() == nullptr) progress_.line_formed();
    sleepers_.add(me);
    const scope_exit leave_line{[&] {
      if (!lock.owns_lock()) {  // The sleep threw.
        lock.lock();
        if (!retract() && grants_ != 0) take_back_grant();
      }
      if (sleepers_.oldest() == &me) reserved_ = false;
      sleepers_.remove(me);
      pass_on(lock);
    }};
    for (deadline patience;;) {
      lock.unlock();
      const bool woken = sleep_on(me.wakeup, until, progress_);
      lock.lock();
      const bool oldest = sleepers_.oldest() == &me;
      if (oldest && grants_ != 0) {
        --grants_;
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
    if (value_.fetch_add(1, std::memory_order_release) >= 0) --grants_;
  }

  std::atomic<std::int64_t> value_;
  fork_stamp stamp_;
  spin_lock lock_;  // Guards the rest.
  bool reserved_ = false;
  std::size_t grants_ = 0;
  sleeper_list sleepers_;
  wait_progress progress_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
