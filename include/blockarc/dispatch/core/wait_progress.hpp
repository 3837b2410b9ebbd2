// Whether the waits on one semaphore, queue or group are completing. The pool replaces a sleeping
// worker only once they are not: while they are, one more thread would only join the line.
#pragma once

#include <blockarc/detail/deadline.hpp>

#include <atomic>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Written under its owner's lock, and read by the pool as a hint.
class wait_progress {
 public:
  /// The first of a line of waiters has arrived.
  void line_formed() noexcept {
    if (quiet()) mark(0);
  }

  void wait_completed() noexcept { mark(completion); }

  /// Nothing has happened for 20 ms.
  [[nodiscard]] bool quiet() const noexcept {
    const std::uint32_t stamp = stamp_.load(std::memory_order_relaxed);
    return stamp == 0 || (now() - (stamp & ~completion)) / 2 >= 20;
  }

  /// No wait in this line has completed yet.
  [[nodiscard]] bool fruitless() const noexcept {
    return (stamp_.load(std::memory_order_relaxed) & completion) == 0;
  }

 private:
  static constexpr std::uint32_t completion = 1;

  static std::uint32_t now() noexcept {
    return static_cast<std::uint32_t>(clock_now() / millisecond) * 2;
  }

  void mark(std::uint32_t what) noexcept { stamp_.store(now() | what, std::memory_order_relaxed); }

  std::atomic<std::uint32_t> stamp_{0};  // Milliseconds, doubled, and the completion bit.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
