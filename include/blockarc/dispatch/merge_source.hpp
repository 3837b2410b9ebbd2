// Sources whose events the program itself supplies.
#pragma once

#include <blockarc/dispatch/source.hpp>

#include <atomic>
#include <cstdint>
#include <optional>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class merge_state : public source_state {
 public:
  using source_state::source_state;

  /// `combine(pending)` gives the new pending value. The release pairs with collect(), so that the
  /// handler sees what was written before each merge.
  template <class Combine>
  void merge(Combine combine) {
    check_usable();
    const strong<merge_state> alive = this;  // The handler may drop the caller's handle.
    std::uint64_t before = pending_.load(std::memory_order_relaxed);
    while (!pending_.compare_exchange_weak(before, combine(before), std::memory_order_release,
                                           std::memory_order_relaxed)) {
    }
    // Otherwise whoever made it non-zero has woken the source, or is about to.
    if (before == 0) wake();
  }

 protected:
  std::optional<std::uint64_t> collect() noexcept override {
    const std::uint64_t value = pending_.exchange(0, std::memory_order_acquire);
    return value != 0 ? std::optional(value) : std::nullopt;
  }

 private:
  atomic<std::uint64_t> pending_{0};
};

}  // namespace detail

namespace dispatch {

/// The handler gets the sum of the values merged since its last call. The sum saturates.
class add_source : public source {
 public:
  explicit add_source(const queue& target)
      : source(make<detail::merge_state>(detail::handle_access::state(target))) {}

  /// Adds `value` to what the handler gets next. Zero is no event.
  void merge(std::uint64_t value) const {
    state<detail::merge_state>().merge(
        [value](std::uint64_t sum) { return sum + value < sum ? UINT64_MAX : sum + value; });
  }
};

/// The handler gets the bitwise or of the values merged since its last call.
class or_source : public source {
 public:
  explicit or_source(const queue& target)
      : source(make<detail::merge_state>(detail::handle_access::state(target))) {}

  /// Sets these bits in what the handler gets next. Zero is no event.
  void merge(std::uint64_t value) const {
    state<detail::merge_state>().merge([value](std::uint64_t mask) { return mask | value; });
  }
};

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
