// A one-byte lock for sections of a few instructions: one exchange to take, one store to leave.
#pragma once

#include <blockarc/detail/atomic.hpp>
#include <blockarc/detail/config.hpp>

#include <atomic>
#include <mutex>

#if BLOCKARC_DETAIL_POSIX
#include <sched.h>
#include <ctime>
#else
#include <chrono>
#include <thread>
#endif

// Marks a place where the timing of another thread matters. The stress test yields there.
#ifndef BLOCKARC_DETAIL_RACE_POINT
#define BLOCKARC_DETAIL_RACE_POINT() static_cast<void>(0)
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Idles for `count` spin-wait hints of the processor, some tens of nanoseconds each.
inline void relax(unsigned count) noexcept {
  while (count-- != 0) {
#if defined(__GNUC__) && (defined(__x86_64__) || defined(__i386__))
    __builtin_ia32_pause();
#elif defined(__GNUC__) && defined(__aarch64__)
    __asm__ __volatile__("isb");
#else
    std::atomic_signal_fence(std::memory_order_seq_cst);
#endif
  }
}

inline void yield_thread() noexcept {
#if BLOCKARC_DETAIL_POSIX
  ::sched_yield();
#else
  std::this_thread::yield();
#endif
}

inline void nap() noexcept {
#if defined(__GLIBC__)
  const std::timespec pause{0, 50'000};
  ::clock_nanosleep(CLOCK_MONOTONIC, 0, &pause, nullptr);  // model_locks.hpp takes over nanosleep.
#elif BLOCKARC_DETAIL_POSIX
  const std::timespec pause{0, 50'000};
  ::nanosleep(&pause, nullptr);
#else
  std::this_thread::sleep_for(std::chrono::milliseconds(1));
#endif
}

/// Between tries for a lock. Long pauses let the holder keep the cache line for a run of
/// operations. A holder that has lost its processor needs a yield, and one of lower priority needs
/// a sleep.
inline void back_off(unsigned round) noexcept {
  if (round < 4) {
    relax(16U << round);
  } else if (round < 24) {
    yield_thread();
  } else {
    nap();
  }
}

class spin_lock {
 public:
  // The acquire pairs with the release in unlock().
  BLOCKARC_ALWAYS_INLINE void lock() noexcept {
    BLOCKARC_DETAIL_RACE_POINT();
    if (held_.exchange(true, std::memory_order_acquire)) [[unlikely]] {
      lock_contended();
    }
  }

  // The store is the last access, so the next holder may destroy the lock.
  void unlock() noexcept {
    held_.store(false, std::memory_order_release);
    BLOCKARC_DETAIL_RACE_POINT();
  }

 private:
  BLOCKARC_NOINLINE void lock_contended() noexcept {
    for (unsigned round = 0;; ++round) {
      back_off(round);
      if (!held_.load(std::memory_order_relaxed) &&
          !held_.exchange(true, std::memory_order_acquire)) {
        return;
      }
    }
  }

  atomic<bool> held_{false};
};

using spin_guard = std::lock_guard<spin_lock>;

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
