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

/// One unit of a semaphore, given back when the permit is destroyed or reset, on any thread.
class [[nodiscard]] semaphore_permit {
 public:
  semaphore_permit() noexcept = default;
  semaphore_permit(semaphore_permit&& other) noexcept = default;
  semaphore_permit& operator=(semaphore_permit&& other) noexcept {
    semaphore_permit(std::move(other)).source_.swap(source_);
    return *this;
  }
  ~semaphore_permit() { reset(); }

  void reset() noexcept {
    const strong<detail::semaphore_state> source = std::move(source_);
    // Refused only in a forked child, for a waiter that stayed with the parent.
    if (source) detail::attempt([&] { source->signal(); }, [] {});
  }

  /// False after reset() or a move.
  explicit operator bool() const noexcept { return static_cast<bool>(source_); }

 private:
  friend class semaphore;

  explicit semaphore_permit(const strong<detail::semaphore_state>& source) noexcept
      : source_(source) {}

  strong<detail::semaphore_state> source_;
};

/// A count that threads wait on, which starts at 0 by default. Sleeping waiters wake oldest first.
/// A counted handle that is never null; all members are thread-safe. It may be dropped at any
/// count.
class semaphore {
 public:
  using handle_tag = detail::handle_access;

  semaphore() : semaphore(0) {}

  /// Throws usage_error if `count` is negative.
  template <std::integral Count>
  explicit semaphore(Count count) : state_(make<detail::semaphore_state>(checked(count))) {}

  /// Takes one from the count, waiting until there is one. try_wait() and the timed forms return
  /// whether they took one.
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

  /// wait(), with a guard that does the signal().
  semaphore_permit permit() const {
    const strong<detail::semaphore_state> source = &*state_;  // This handle may go meanwhile.
    source->wait({});
    return semaphore_permit(source);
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
