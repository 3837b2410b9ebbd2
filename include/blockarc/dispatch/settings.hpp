// Process-wide settings of the dispatch layer.
#pragma once

#include <blockarc/dispatch/core/roots.hpp>

#include <climits>
#include <concepts>
#include <exception>
#include <string_view>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

namespace exposed {

/// An `unsigned` that takes any integer inside braces, where a conversion may not narrow.
class thread_count {
 public:
  template <std::integral Count>
  constexpr thread_count(Count count)
      : value_(std::cmp_less(+count, UINT_MAX) ? static_cast<unsigned>(count) : UINT_MAX) {
    if (std::cmp_less(+count, 0)) refuse({"a number of threads cannot be negative"});
  }

  constexpr operator unsigned() const noexcept { return value_; }

 private:
  unsigned value_;
};

}  // namespace exposed

}  // namespace detail

namespace dispatch {

/// Each field takes any integer. Zero means the default, and a negative one is a usage_error.
struct options {
  /// How many workers run at once. Default: the CPUs that affinity and cgroup quota allow.
  detail::thread_count width = 0;
  /// How many workers may exist, blocked ones included. Default: 512. It also caps `width`.
  detail::thread_count max_threads = 0;
};

/// Sets the size of the pool. Call it before submitting any work: it throws usage_error once the
/// pool has started a worker. Under a testing::scheduler, does nothing.
inline void configure(const options& chosen) {
  if (detail::is_simulated()) return;
  detail::runtime& shared = detail::ensure_runtime();
  const unsigned limit =
      chosen.max_threads != 0 ? unsigned{chosen.max_threads} : detail::default_max_threads;
  const unsigned width = chosen.width != 0 ? unsigned{chosen.width} : shared.processors;
  if (!shared.workers.set_limits({width < limit ? width : limit, limit})) {
    detail::refuse({"configure must come before first use: the pool has already started"});
  }
}

/// Gets what escaped an asynchronous task, and the label of its queue. It must not throw.
using exception_handler = Block<void(std::exception_ptr, std::string_view)>;

/// Sets what happens when a task throws, and returns the former handler. The handler runs on the
/// task's queue, which then goes on. Null restores the default, which prints the label and the
/// exception's message, and terminates.
inline exception_handler set_exception_handler(exception_handler handler) {
  return detail::ensure_runtime().exception_handler.exchange(std::move(handler));
}

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
