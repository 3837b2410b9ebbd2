// Where work goes that is ready for a thread: to the pool and the main loop, unless a
// testing::scheduler has taken their place.
#pragma once

#include <blockarc/detail/simulator.hpp>

#include <atomic>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class diversion {
 public:
  [[nodiscard]] bool active() const noexcept {
    return taker_.load(std::memory_order_relaxed) != nullptr;
  }

  /// Null ends it. False if another simulator has it.
  bool set(simulator* taker) noexcept {
    const spin_guard guard{lock_};
    if (taker != nullptr && active()) return false;
    taker_.store(taker, std::memory_order_relaxed);
    return true;
  }

  /// Whether a simulator has taken the task. A null one stands for the main queue's turn.
  bool takes(task* item, unsigned priority) noexcept { return active() && pass_on(item, priority); }

  /// Only a scheduler of the thread that forked lives on.
  void after_fork() noexcept {
    lock_.unlock();
    taker_.store(this_thread().simulated, std::memory_order_relaxed);
  }

 private:
  BLOCKARC_COLD bool pass_on(task* item, unsigned priority) noexcept {
    const spin_guard guard{lock_};
    simulator* taker = taker_.load(std::memory_order_relaxed);
    if (taker != nullptr) taker->post(item, priority);
    return taker != nullptr;
  }

  spin_lock lock_;  // Keeps the simulator alive while it is used.
  std::atomic<simulator*> taker_{nullptr};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
