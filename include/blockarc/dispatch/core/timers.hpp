// Deadlines: for each clock, a heap of entries and a thread that sleeps until the earliest.
//
// The thread starts with the first use of its clock and has no timeout while the heap is empty.
// It waits on that clock itself, so a wall-clock deadline follows a change of the time. It fires
// entries one at a time, in order of deadline and then of arming, with no lock held. Firing only
// moves a task to its queue.
//
// The heap is a pairing heap linked through the entries, so arming and disarming cannot fail.
#pragma once

#include <blockarc/detail/parker.hpp>
#include <blockarc/detail/spin_lock.hpp>
#include <blockarc/detail/thread_start.hpp>

#include <atomic>
#include <cstdint>
#include <mutex>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// All but `fire` belongs to the heap, and is guarded by its lock.
struct timer_entry {
  /// A simulation that ends fires its entries early, while dropping_tasks().
  using function = void (*)(timer_entry*) noexcept;

  explicit timer_entry(function on_due) noexcept : fire(on_due) {}

  function fire;
  nanos due = 0;
  std::uint64_t order = 0;  // 0 while not armed.
  timer_entry* child = nullptr;
  timer_entry* sibling = nullptr;
  timer_entry* before = nullptr;  // The parent of a first child, else the previous sibling.
};

class timer_heap {
 public:
  [[nodiscard]] timer_entry* earliest() const noexcept { return root_; }

  void insert(timer_entry& entry, nanos due) noexcept {
    entry.due = due;
    entry.order = ++armed_;
    entry.child = nullptr;
    root_ = meld(root_, &entry);
  }

  void erase(timer_entry& entry) noexcept {
    entry.order = 0;
    if (&entry == root_) {
      root_ = nullptr;
    } else {
      (entry.before->child == &entry ? entry.before->child : entry.before->sibling) = entry.sibling;
      if (entry.sibling != nullptr) entry.sibling->before = entry.before;
    }
    root_ = meld(root_, meld_siblings(entry.child));
  }

 private:
  static timer_entry* meld(timer_entry* a, timer_entry* b) noexcept {
    if (a == nullptr || b == nullptr) return a != nullptr ? a : b;
    if (b->due < a->due || (b->due == a->due && b->order < a->order)) std::swap(a, b);
    b->sibling = std::exchange(a->child, b);
    b->before = a;
    if (b->sibling != nullptr) b->sibling->before = b;
    return a;
  }

  // In pairs from the left, then all together from the right.
  static timer_entry* meld_siblings(timer_entry* first) noexcept {
    timer_entry* pairs = nullptr;
    while (first != nullptr) {
      timer_entry* second = first->sibling;
      timer_entry* rest = second != nullptr ? second->sibling : nullptr;
      timer_entry* pair = meld(first, second);
      pair->sibling = std::exchange(pairs, pair);
      first = rest;
    }
    timer_entry* merged = nullptr;
    while (pairs != nullptr) merged = meld(merged, std::exchange(pairs, pairs->sibling));
    return merged;
  }

  timer_entry* root_ = nullptr;
  std::uint64_t armed_ = 0;
};

class timer_service {
 public:
  explicit timer_service(clock_kind clock) noexcept
      : clock_(clock), started_(clock == clock_kind::simulated) {}

  /// To be called before arm(). Throws if the thread cannot be started.
  void ensure_thread() {
    if (started_.load(std::memory_order_relaxed)) return;
    std::unique_lock lock{lock_};
    if (started_.load(std::memory_order_relaxed)) return;
    const int error = start_thread<&serve, thread_role::clock>(this);
    started_.store(error == 0, std::memory_order_relaxed);
    lock.unlock();
    if (error != 0) fail_to_start(error);
  }

  /// The entry is not armed, and must stay alive until it has fired or been disarmed.
  void arm(timer_entry& entry, nanos due) noexcept {
    std::unique_lock lock{lock_};
    heap_.insert(entry, due);
    if (due >= asleep_until_) return;
    asleep_until_ = 0;
    lock.unlock();
    wakeup_.unpark();
  }

  /// False if the entry was not armed: it may be firing just now.
  bool disarm(timer_entry& entry) noexcept {
    const spin_guard guard{lock_};
    if (entry.order == 0) return false;
    heap_.erase(entry);
    return true;
  }

  /// The simulated clock has no thread: its simulator fires the entries.
  template <class Use>
  auto with_heap(Use use) {
    const spin_guard guard{lock_};
    return use(heap_);
  }

 private:
  [[noreturn]] static void serve(timer_service& service) noexcept {
    for (nanos now = 0;;) {
      std::unique_lock lock{service.lock_};
      timer_entry* entry = service.heap_.earliest();
      const nanos due = entry != nullptr ? entry->due : end_of_time;
      // The wall clock can go back, so an earlier reading of it proves nothing.
      if (due > now || service.clock_ == clock_kind::wall) now = clock_now(service.clock_);
      if (entry != nullptr && due <= now) {
        service.heap_.erase(*entry);
        service.asleep_until_ = 0;
        lock.unlock();
        entry->fire(entry);
      } else {
        service.asleep_until_ = due;
        lock.unlock();
        service.wakeup_.park({due, service.clock_});
      }
    }
  }

  const clock_kind clock_;
  std::atomic<bool> started_;
  spin_lock lock_;  // Guards the two fields below.
  timer_heap heap_;
  nanos asleep_until_ = 0;  // 0 while the thread is awake.
  parker wakeup_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
