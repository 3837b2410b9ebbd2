// Sleeping until a word changes: a futex on Linux, and a table of condition variables elsewhere.
// Callers order memory themselves, and a wait may return early. Waking an address whose word is
// gone is safe.
#pragma once

#include <blockarc/detail/atomic.hpp>
#include <blockarc/detail/deadline.hpp>
#include <blockarc/detail/state.hpp>

#include <atomic>
#include <cstdint>

#if defined(__linux__) && !defined(BLOCKARC_DETAIL_NO_FUTEX)
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <cerrno>
#include <limits>
#else
#include <blockarc/detail/fork.hpp>

#include <condition_variable>
#include <mutex>
#include <new>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

using futex_word = atomic<std::uint32_t>;

#if defined(__linux__) && !defined(BLOCKARC_DETAIL_NO_FUTEX)

// The kernel is never given the word itself: by the time of a wake its memory may have gone, which
// is harmless but an error to Valgrind. Threads sleep on a permanent counter, and on one of its 32
// bits, that the word's address picks.
inline futex_word& wake_counter(const futex_word* word) noexcept {
  return stripe_for(word).wake_count;
}

inline void futex_call(const futex_word* word, int operation, std::uint32_t value,
                       deadline until) noexcept {
  const std::uint32_t bit = 1U << (scatter(address_of(word)) >> (59 - stripe_bits) & 31);
  // The kernel's layout, which is not the C library's on every 32-bit system.
#ifdef SYS_futex
  constexpr long call = SYS_futex;
  using field = long;
#else
  constexpr long call = SYS_futex_time64;
  using field = long long;
#endif
  constexpr nanos second = 1000 * millisecond;
  const field when[2] = {static_cast<field>(until.at / second),
                         static_cast<field>(until.at % second)};
  const bool unlimited = until.never() || when[0] != until.at / second;
  // ThreadSanitizer runs a signal's handler only once this call returns, and the kernel restarts a
  // wait that has no timeout.
  static constexpr field distant[2] = {(std::numeric_limits<field>::max)(), 0};
  const field* const no_limit = BLOCKARC_DETAIL_SANITIZED != 0 ? distant : nullptr;
  const int saved = errno;
  ::syscall(call, &wake_counter(word), operation | FUTEX_PRIVATE_FLAG, value,
            unlimited ? no_limit : when, nullptr, bit);
  errno = saved;
}

inline void futex_wait(const futex_word& word, std::uint32_t expected, deadline until) noexcept {
  const int clock = until.clock == clock_kind::wall ? FUTEX_CLOCK_REALTIME : 0;
  // Pairs with futex_wake(): either the word is seen to have changed, or the count is an old one.
  const std::uint32_t wakes = wake_counter(&word).load(std::memory_order_acquire);
  if (word.load(std::memory_order_relaxed) != expected) return;
  futex_call(&word, FUTEX_WAIT_BITSET | clock, wakes, until);
}

inline void futex_wake(const futex_word* word) noexcept {
  wake_counter(word).fetch_add(1, std::memory_order_release);
  futex_call(word, FUTEX_WAKE_BITSET, INT32_MAX, {});
}

#else

struct futex_table {
  struct bucket {
    std::mutex mutex;
    std::condition_variable changed;
  };
  bucket buckets[256];
};

inline futex_table::bucket& futex_bucket(const futex_word* word) noexcept {
  process_state& process = this_process();
  futex_table* table = process.futexes.load(std::memory_order_acquire);  // Pairs with the store.
  if (table == nullptr) {
    alignas(futex_table) static std::byte place[sizeof(futex_table)];
    bool made = false;
    {
      const spin_guard guard{process.setup_lock};
      made = process.futexes.load(std::memory_order_relaxed) == nullptr;
      if (made) process.futexes.store(::new (place) futex_table, std::memory_order_release);
      table = process.futexes.load(std::memory_order_relaxed);
    }
    if (made) at_fork(nullptr, nullptr, [] { ::new (place) futex_table; });
  }
  return table->buckets[scatter(address_of(word)) >> 56];
}

inline void futex_wait(const futex_word& word, std::uint32_t expected, deadline until) noexcept {
  auto& [mutex, changed] = futex_bucket(&word);
  std::unique_lock lock{mutex};
  if (word.load(std::memory_order_relaxed) != expected) return;
  if (until.never()) return changed.wait(lock);
  // A day at a time, since some standard libraries overflow on distant deadlines.
  const nanos limit = clock_now(until.clock) + 86'400'000 * millisecond;
  const std::chrono::nanoseconds at{until.at < limit ? until.at : limit};
  if (until.clock == clock_kind::wall) {
    using wall = std::chrono::system_clock;
    changed.wait_until(lock, wall::time_point(std::chrono::ceil<wall::duration>(at)));
  } else {
    using steady = std::chrono::steady_clock;
    changed.wait_until(lock, steady::time_point(std::chrono::ceil<steady::duration>(at)));
  }
}

inline void futex_wake(const futex_word* word) noexcept {
  auto& [mutex, changed] = futex_bucket(word);
  const std::lock_guard guard{mutex};
  changed.notify_all();
}

#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
