// What the models of the dispatch layer share. Most run the whole of it, workers and monitor too.
#pragma once

#include "model.hpp"

#include <blockarc/dispatch.hpp>

#include <atomic>
#include <chrono>

namespace models {

namespace dispatch = blockarc::dispatch;
using dispatch::queue;

inline constexpr std::chrono::milliseconds a_moment{1};

/// A pool of one worker or two, in which no timeout makes up for a lost wake-up.
inline void use_strict_pool(unsigned width = 1 + choose(2)) {
  checker::allow_timeouts(false);
  dispatch::configure({.width = width});
}

/// Wakes one waiter after a number of arrivals. The pool does not know that the waiter sleeps.
class latch {
 public:
  explicit latch(int count = 1) : missing_(count) {}

  void arrive() {
    if (missing_.fetch_sub(1, std::memory_order_acq_rel) == 1) open_.unpark();
  }
  void wait() { EXPECT(open_.park()); }

 private:
  std::atomic<int> missing_;
  detail::parker open_;
};

}  // namespace models
