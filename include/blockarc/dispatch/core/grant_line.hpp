// The sleepers of a semaphore, the grants that are there for them, and the lock over both.
//
// The lock and the count of grants share a word. So a grant is added in one step that takes the
// lock if it is free, and otherwise leaves the waking to its holder, who cannot unlock without
// seeing the grant.
#pragma once

#include <blockarc/detail/atomic.hpp>
#include <blockarc/dispatch/pool/sleeper_list.hpp>

#include <cstddef>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class grant_line {
 public:
  sleeper_list sleepers;

  /// Never waits. A waiter needs the lock to return, so the line lives for as long as it is used
  /// here. The release pairs with take_grant(), and the acquire with unlock().
  void grant() noexcept {
    std::size_t word = word_.load(std::memory_order_relaxed);
    while (!word_.compare_exchange_weak(word, (word + one_grant) | locked,
                                        std::memory_order_acq_rel, std::memory_order_relaxed)) {
    }
    if ((word & locked) == 0) unlock();
  }

  // The acquire pairs with the release in unlock().
  void lock() noexcept {
    BLOCKARC_DETAIL_RACE_POINT();
    for (unsigned round = 0; (word_.fetch_or(locked, std::memory_order_acquire) & locked) != 0;) {
      back_off(round++);
    }
  }

  /// Wakes the oldest sleeper, if there is a grant.
  void unlock() noexcept {
    parker::wakeup wakeup;
    sleeper* oldest = sleepers.oldest();
    std::size_t word = word_.load(std::memory_order_relaxed);
    do {
      if (word >= one_grant && oldest != nullptr)
        wakeup = std::exchange(oldest, nullptr)->wakeup.post();
    } while (!word_.compare_exchange_weak(word, word - locked, std::memory_order_release,
                                          std::memory_order_relaxed));
    wakeup.send();
  }

  // These two need the lock.
  [[nodiscard]] std::size_t grants() const noexcept {
    return word_.load(std::memory_order_relaxed) / one_grant;
  }
  void take_grant() noexcept { word_.fetch_sub(one_grant, std::memory_order_acquire); }

 private:
  static constexpr std::size_t locked = 1;
  static constexpr std::size_t one_grant = 2;

  atomic<std::size_t> word_{0};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
