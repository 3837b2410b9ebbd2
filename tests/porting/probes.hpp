// What the tests of coroutines, weak collections and destroy_on share.
#pragma once

#include "dispatch/probes.hpp"

#include <blockarc/blockarc.hpp>
#include <blockarc/testing.hpp>

#include <cstddef>
#include <functional>
#include <new>

#include "support/allocations.hpp"

namespace probes {

using blockarc::testing::scheduler;
using dispatch::task;

/// Calls `scenario(fails)` until `fails(operation)` has no further allocation to fail. That returns
/// whether the operation threw. Each run has a new thread, so that no cache can serve it.
inline void with_each_allocation_failing(
    const std::function<void(const std::function<bool(const action&)>&)>& scenario) {
  bool fired = true;
  std::size_t n = 0;
  for (; fired; ++n) {
    CAPTURE(n);
    on_new_thread([&] {
      scenario([&](const action& operation) {
        const support::fail_allocation failure{n};
        bool threw = false;
        try {
          operation();
        } catch (const std::bad_alloc&) {
          threw = true;
        }
        fired = failure.fired();
        return threw;
      });
    });
  }
  CHECK(n > 1);
}

/// How far apart on the stack the calls of mark() were, on each thread by itself.
class stack_gauge {
 public:
  BLOCKARC_NOINLINE void mark() {
    const auto here = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
    if (thread_ != std::this_thread::get_id()) first_ = here;
    thread_ = std::this_thread::get_id();
    spread_ = (std::max)(spread_, here > first_ ? here - first_ : first_ - here);
  }

  [[nodiscard]] std::uintptr_t spread() const { return spread_; }

 private:
  std::thread::id thread_;
  std::uintptr_t first_ = 0;
  std::uintptr_t spread_ = 0;
};

inline task<int> value(int n) { co_return n; }

inline task<int> value_on(queue q, int n) {
  co_await q;
  co_return n;
}

inline task<int> value_after(std::chrono::seconds delay, int n,
                             std::shared_ptr<void> /*held*/ = {}) {
  co_await queue::global().after(delay);
  co_return n;
}

inline task<int> failure_after(std::chrono::seconds delay, const char* what) {
  co_await queue::global().after(delay);
  throw std::runtime_error(what);
}

/// Awaits `job` from where it is called, and notes the result and the queue that it came back to.
inline dispatch::detached report(task<int> job, queue expected, std::string& log) {
  try {
    const int result = co_await job;
    log += std::to_string(result);
  } catch (const std::exception& error) {
    log += error.what();
  }
  log += expected.is_current() ? ";" : " elsewhere;";
}

}  // namespace probes
