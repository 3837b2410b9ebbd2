// Fails each allocation of an operation in turn.
#pragma once

#include <new>

#include "arc/probes.hpp"
#include "support/allocations.hpp"

namespace probes {

/// Runs an operation with one of its allocations failing.
class attempt {
 public:
  explicit attempt(std::size_t failing) : failing_(failing) {}

  /// False if the operation threw std::bad_alloc.
  template <class F>
  bool operator()(F operation) {
    const support::fail_allocation failure{failing_};
    bool finished = true;
    try {
      operation();
    } catch (const std::bad_alloc&) {
      finished = false;
    }
    fired_ = failure.fired();
    return finished;
  }

  bool fired() const { return fired_; }

 private:
  std::size_t failing_;
  bool fired_ = false;
};

/// Each stripe keeps its smallest tables for the next object, and they would look like a leak.
inline void free_empty_side_tables() {
  for (auto& stripe : arc::detail::this_process().stripes) {
    const arc::detail::spin_guard guard{stripe.lock};
    if (stripe.weak.size() == 0) stripe.weak.free();
    if (stripe.extras.size() == 0) stripe.extras.free();
  }
}

/// Repeats `scenario(attempt&)` until the attempted operation has no further allocation to fail,
/// and checks that no run leaks. Each run has a new thread, so no cache can serve it.
template <class F>
void with_each_allocation_failing(F scenario) {
  for (std::size_t n = 0;; ++n) {
    attempt current{n};
    free_empty_side_tables();
    const support::allocation_counter allocations;
    on_new_thread([&] { scenario(current); });
    free_empty_side_tables();
    const auto leaked = allocations.live_bytes();
    CAPTURE(n);
    CHECK(leaked == 0);
    if (!current.fired()) {
      CHECK(n > 0);
      return;
    }
  }
}

}  // namespace probes
