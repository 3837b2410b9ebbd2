// The counting semaphore.
#pragma once

#include <blockarc/dispatch/core/semaphore_state.hpp>
#include <blockarc/dispatch/handle.hpp>

#include <chrono>
#include <concepts>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace dispatch {

/// Sleeping waiters wake oldest first. A counted handle that is never null; all members are
/// thread-safe. It may be dropped at any count.
class semaphore {
 public:
  using handle_tag = detail::handle_access;

  semaphore() : semaphore(0) {}

  /// Throws usage_error if `count` is negative.
  template <std::integral Count>
  explicit semaphore(Count count) : state_(make<detail::semaphore_state>(checked(count))) {}

  /// Takes one from the count, waiting until there is one. The others return whether they did.
  void wait() const { state_->wait({}); }
  [[nodiscard]] bool try_wait() const noexcept { return state_->try_wait(); }

  template <class Rep, class Period>
  bool wait_for(std::chrono::duration<Rep, Period> timeout) const {
    return try_wait() || state_->wait(detail::to_deadline(timeout));
  }

  template <class Clock, class Duration>
  bool wait_until(std::chrono::time_point<Clock, Duration> time) const {
    return try_wait() || state_->wait(detail::to_deadline(time));
  }

  /// Adds one to the count. Returns whether a thread was waiting for it.
  bool signal() const { return state_->signal(); }

  bool operator==(const semaphore& other) const noexcept = default;

 private:
  friend detail::handle_access;

  explicit semaphore(detail::semaphore_state& state) noexcept : state_(&state) {}

  // Capped far beyond what could be used up, so that no run of signals can overflow it.
  template <class Count>
  static std::int64_t checked(Count count) {
    constexpr std::int64_t cap = INT64_MAX / 2;
    if (std::cmp_less(+count, 0)) detail::refuse({"a semaphore cannot start at a negative count"});
    return std::cmp_less(+count, cap) ? static_cast<std::int64_t>(count) : cap;
  }

  detail::shared_state<detail::semaphore_state> state_;
};

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
