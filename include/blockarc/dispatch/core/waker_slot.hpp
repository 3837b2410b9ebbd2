// The main waker: any thread calls it with no lock, and replacing it waits for those calls.
//
// A caller counts itself in and then reads the waker; a replacement stores it and then reads the
// count. Both are sequentially consistent, so a call that got the old waker is waited for.
#pragma once

#include <blockarc/block/block.hpp>
#include <blockarc/detail/atomic.hpp>

#include <memory>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class waker_slot {
 public:
  /// Calls `use(waker)`, if there is one.
  template <class Use>
  void call(Use use) noexcept {
    if (current_.load(std::memory_order_seq_cst) == nullptr) return;
    callers_.fetch_add(1, std::memory_order_seq_cst);
    ++this_thread().waker_depth;
    if (const Block<void()>* waker = current_.load(std::memory_order_seq_cst)) {
      use(Block<void()>(*waker));  // A copy, since it may replace itself.
    }
    --this_thread().waker_depth;
    callers_.fetch_sub(1, std::memory_order_release);
  }

  /// On return the old waker is running on no other thread.
  void replace(Block<void()> waker) {
    auto* fresh = waker ? new Block<void()>(std::move(waker)) : nullptr;
    const std::unique_ptr<Block<void()>> old{current_.exchange(fresh, std::memory_order_seq_cst)};
    // Its own calls are counted out meanwhile, or two wakers that both replace would wait for ever.
    const unsigned own = this_thread().waker_depth;
    callers_.fetch_sub(own, std::memory_order_release);
    while (old && callers_.load(std::memory_order_seq_cst) != 0) nap();
    callers_.fetch_add(own, std::memory_order_relaxed);
  }

  void after_fork() noexcept {
    callers_.store(this_thread().waker_depth, std::memory_order_relaxed);
  }

 private:
  atomic<Block<void()>*> current_{nullptr};
  atomic<unsigned> callers_{0};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
