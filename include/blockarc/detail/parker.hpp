// A one-slot mailbox on which one thread sleeps and any other wakes it.
#pragma once

#include <blockarc/detail/futex.hpp>

#include <atomic>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class parker {
 public:
  /// The system call that completes a post(), to be made once no lock is held.
  class wakeup {
   public:
    wakeup() noexcept = default;
    explicit wakeup(const futex_word* sleeper) noexcept : sleeper_(sleeper) {}
    void send() const noexcept {
      BLOCKARC_DETAIL_RACE_POINT();
      if (sleeper_ != nullptr) futex_wake(sleeper_);
    }

   private:
    const futex_word* sleeper_ = nullptr;
  };

  /// Leaves a notice. That is the last access, so the sleeper may destroy the parker at once. The
  /// release pairs with the acquires in park().
  [[nodiscard]] wakeup post() noexcept {
    const futex_word* address = &state_;
    return wakeup(state_.exchange(posted, std::memory_order_release) == asleep ? address : nullptr);
  }

  void unpark() noexcept { post().send(); }

  /// Ends a sleep that is under way, with no notice. The parker must outlive the call.
  void nudge() noexcept {
    std::uint32_t expected = asleep;
    if (state_.compare_exchange_strong(expected, empty, std::memory_order_relaxed)) {
      futex_wake(&state_);
    }
  }

  [[nodiscard]] bool has_notice() const noexcept {
    return state_.load(std::memory_order_relaxed) == posted;
  }

  /// Takes the notice, sleeping until there is one. False if the deadline or a nudge came first.
  bool park(deadline until = {}) noexcept {
    std::uint32_t expected = empty;
    if (state_.compare_exchange_strong(expected, asleep, std::memory_order_relaxed)) {
      while (state_.load(std::memory_order_relaxed) == asleep && !until.passed()) {
        futex_wait(state_, asleep, until);
      }
    }
    BLOCKARC_DETAIL_RACE_POINT();
    return state_.exchange(empty, std::memory_order_acquire) == posted;
  }

 private:
  static constexpr std::uint32_t empty = 0;
  static constexpr std::uint32_t asleep = 1;
  static constexpr std::uint32_t posted = 2;

  futex_word state_{empty};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
