// The state of a collection, made by the first insertion so that an empty one is a constant.
#pragma once

#include <blockarc/arc/strong.hpp>
#include <blockarc/detail/atomic.hpp>

#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// `State` derives from object, and may be incomplete until it is used. Moving is not thread-safe.
template <class State>
class lazy_state {
 public:
  constexpr lazy_state() noexcept = default;
  lazy_state(lazy_state&& other) noexcept { swap(other); }
  lazy_state& operator=(lazy_state&& other) noexcept {
    lazy_state(std::move(other)).swap(*this);
    return *this;
  }

  // The destructors of the entries may use the collection, and find it empty.
  ~lazy_state() {
    while (published_.exchange(nullptr, std::memory_order_relaxed) != nullptr) owner_.reset();
  }

  /// Null if there is none yet. The acquire pairs with the exchange that publishes it.
  [[nodiscard]] State* get() const noexcept { return published_.load(std::memory_order_acquire); }

  State& get_or_make() {
    State* known = get();
    if (known != nullptr) return *known;
    strong<State> fresh = make<State>();
    if (published_.compare_exchange_strong(known, fresh.get(), std::memory_order_acq_rel,
                                           std::memory_order_acquire)) {
      known = fresh.get();
      owner_ = std::move(fresh);
    }
    return *known;
  }

 private:
  void swap(lazy_state& other) noexcept {
    published_.store(other.published_.exchange(get(), std::memory_order_relaxed),
                     std::memory_order_relaxed);
    owner_.swap(other.owner_);
  }

  atomic<State*> published_{nullptr};
  id owner_;  // The same object, in a handle that find_cycles() sees.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
