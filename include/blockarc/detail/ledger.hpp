// What a build with diagnostics writes down: every object that make() created, every owning
// handle that is not null, every task, and the dead objects whose memory is being held back.
//
// Ownership is recorded and never guessed from memory, so a stale or non-owning word cannot pass
// for a handle, and a query reads nothing that the program may be writing. Only under
// debug/track_heap.hpp does a query read memory, to infer whose a recorded handle is.
//
// These locks are taken last, and only lock() holds two. The memory comes from malloc: a program
// may have replaced operator new, and may be counting its calls.
#pragma once

#include <blockarc/detail/address_table.hpp>
#include <blockarc/detail/site.hpp>
#include <blockarc/detail/spin_lock.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <utility>

#if BLOCKARC_DETAIL_POSIX
#include <pthread.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {

class object;

namespace detail {

struct type_record;
struct queue_probe;

struct object_record {
  std::uintptr_t key;  // The address of the allocation.
  object_record* next;
  const object* target;
  const type_record* type;
  std::uint64_t serial;  // Says in which order objects were begun.
  const char* file;      // Where a block was made; otherwise null.
  unsigned line;
};

/// Where a handle got its count. The library's own short-lived references are all `raw`. The
/// target of a `queue` handle is no object, but the state of a queue.
enum class origin : unsigned char { handle, raw, queue };

struct handle_record {
  std::uintptr_t key;  // The address of the handle.
  handle_record* next;
  const object* target;
  // How many objects had been begun when the handle came to this address. One whose destructor
  // never ran is thereby not taken for a member of whatever is made there later.
  std::uint64_t stamp;
  origin from;
};

/// A task that exists. Until it starts, it waits in a queue, or for a group, or in neither.
struct task_record {
  std::uintptr_t key;  // The address of the task.
  task_record* next = nullptr;
  std::size_t size = 0;
  site submitted{};
  void* queue = nullptr;
  const object* group = nullptr;
};

/// A block from the operator new of debug/track_heap.hpp.
struct heap_record {
  std::uintptr_t key;  // The address that the program has.
  heap_record* next;
  void* allocation;
  std::size_t size;
  std::uint64_t stamp;    // How many objects had been begun.
  std::uint64_t maker;    // The thread's `constructing`.
  std::uintptr_t thread;  // The key of its thread_record.
};

/// A live thread that has used that operator new, or its operator delete.
struct thread_record {
  std::uintptr_t key;  // The address of its thread_state.
  thread_record* next;
  std::uintptr_t stack_top;
  std::size_t stack_size;
  std::size_t known_depth;  // At least this much of it has been used.
  void* fake_stack;         // AddressSanitizer's.
};

/// A chained hash table of records that the caller allocates, so that filing one cannot fail.
template <class Record>
class record_table {
 public:
  [[nodiscard]] std::size_t size() const noexcept { return size_; }
  [[nodiscard]] Record* find(std::uintptr_t key) noexcept { return *link_to(key); }

  /// The key must be absent.
  void insert(Record* record) noexcept {
    if (++size_ > capacity_) resize(capacity_ == 1 ? smallest : capacity_ * 4);
    record->next = std::exchange(bucket(record->key), record);
  }

  Record* take(std::uintptr_t key) noexcept {
    Record** link = link_to(key);
    Record* record = *link;
    if (record == nullptr) return nullptr;
    *link = record->next;
    if (--size_ < capacity_ / 16 && capacity_ > smallest) resize(capacity_ / 4);
    return record;
  }

  /// `visit` may relink the record that it is given.
  template <class Visit>
  void for_each(Visit visit) const {
    for (std::size_t index = 0; index < capacity_; ++index) {
      Record* each = buckets_ != nullptr ? buckets_[index] : only_bucket_;
      while (each != nullptr) visit(*std::exchange(each, each->next));
    }
  }

 private:
  static constexpr std::size_t smallest = 16;

  // Lower bits than those that chose the stripe.
  Record*& bucket(std::uintptr_t key) noexcept {
    if (buckets_ == nullptr) return only_bucket_;
    return buckets_[static_cast<std::size_t>(scatter(key) >> 32) & (capacity_ - 1)];
  }

  Record** link_to(std::uintptr_t key) noexcept {
    Record** link = &bucket(key);
    while (*link != nullptr && (*link)->key != key) link = &(*link)->next;
    return link;
  }

  // Without the memory, the chains just grow longer.
  void resize(std::size_t capacity) noexcept {
    auto** fresh = static_cast<Record**>(std::calloc(capacity, size_of<Record*>));
    if (fresh == nullptr) return;
    const record_table old = *this;
    buckets_ = fresh;
    capacity_ = capacity;
    old.for_each([this](Record& each) { each.next = std::exchange(bucket(each.key), &each); });
    std::free(static_cast<void*>(old.buckets_));
  }

  Record** buckets_ = nullptr;
  Record* only_bucket_ = nullptr;
  std::size_t capacity_ = 1;  // A power of two.
  std::size_t size_ = 0;
};

struct ledger {
  static constexpr unsigned page_bits = 6;

  struct alignas(64) page {
    spin_lock lock;  // Guards the tables.
    record_table<object_record> objects;
    record_table<handle_record> handles;
    record_table<task_record> tasks;
    record_table<heap_record> heap;
    record_table<thread_record> threads;
  };

  page& page_for(std::uintptr_t key) noexcept { return pages[scatter(key) >> (64 - page_bits)]; }

  /// Does nothing for a task that has no record.
  template <class Change>
  void amend_task(const void* item, Change change) noexcept {
    page& home = page_for(address_of(item));
    const spin_guard guard{home.lock};
    if (task_record* record = home.tasks.find(address_of(item))) change(*record);
  }

  void lock() noexcept {
    for (page& each : pages) each.lock.lock();
    zombie_lock.lock();
  }

  void unlock() noexcept {
    zombie_lock.unlock();
    for (page& each : pages) each.lock.unlock();
  }

  /// Has the two run around each fork, however many modules ask.
  bool guard_forks([[maybe_unused]] void (*before)(), [[maybe_unused]] void (*after)()) noexcept {
#if BLOCKARC_DETAIL_POSIX
    if (!forks_guarded.exchange(true, std::memory_order_relaxed)) {
      ::pthread_atfork(before, after, after);
    }
#endif
    return true;
  }

  page pages[std::size_t{1} << page_bits];
  std::atomic<std::uint64_t> objects_begun{0};
  std::atomic<const queue_probe*> queues{nullptr};
  std::atomic<unsigned> simulated_waits{0};  // Each is on a stack that a query does not read.

  spin_lock zombie_lock;  // Guards the six fields below.
  object_record* oldest_zombie = nullptr;
  object_record* newest_zombie = nullptr;
  std::size_t zombie_bytes = 0;
  heap_record* oldest_freed = nullptr;
  heap_record* newest_freed = nullptr;
  std::size_t freed_bytes = 0;

  std::atomic<signed char> keeps_zombies{-1};  // Negative until the environment has been read.
  std::atomic<bool> tracks_heap{false};
  std::atomic<bool> forks_guarded{false};
  std::atomic<bool> warned_of_missing_pool{false};
  std::atomic<bool> warned_of_lost_handle{false};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
