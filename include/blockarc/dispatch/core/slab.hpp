// Memory for tasks. A thread that keeps submitting to one queue packs those tasks into slabs, so
// that neighbours in a queue are neighbours in memory. All other tasks are allocated one by one.
//
// A slab has the tasks of one queue only. They end at about the same time, so a task that waits for
// long keeps no memory of those that have run. The thread holds on to its latest slabs, and uses
// the oldest again once it is empty; any other is freed by whoever disposes of its last task.
#pragma once

#include <blockarc/detail/cache.hpp>
#include <blockarc/detail/thread_exit.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct slab {
  static constexpr std::uint32_t size = 8192;
  static constexpr std::uint32_t first_offset = 16;
  static constexpr std::uint32_t largest_task = 256;
  static constexpr std::uint32_t streak = 64;  // Of submissions to one queue, that earns it a slab.
  static constexpr std::uint32_t most_held = 32;

  // Acquire-release, so that all use of the tasks precedes the freeing.
  void release(std::uint32_t count) noexcept {
    if (references.fetch_sub(count, std::memory_order_acq_rel) == count) ::operator delete(this);
  }

  // One for each task, and one while its thread holds it. While it is open there are more than it
  // has room for, so that its thread need not count each task in.
  atomic<std::uint32_t> references{size};
  slab* newer = nullptr;
};

/// A thread reports the tasks that it has disposed of in one step, when it moves on to another
/// slab.
inline void report_disposals(slab_state& slabs) noexcept {
  if (slab* used = std::exchange(slabs.draining, nullptr)) used->release(slabs.disposals);
}

inline slab* take_oldest(slab_state& slabs) noexcept {
  --slabs.held;
  return std::exchange(slabs.oldest, slabs.oldest->newer);
}

inline void release_slabs_at_exit() noexcept {
  at_thread_exit(exit_duty::slab, []() noexcept {
    slab_state& slabs = this_thread().slabs;
    report_disposals(slabs);
    if (slabs.open != nullptr) slabs.open->release(slab::size - slabs.tasks - 1);
    while (slabs.held != 0) take_oldest(slabs)->release(1);
    slabs = {};
  });
}

BLOCKARC_NOINLINE inline void begin_draining(slab_state& slabs, slab* next) noexcept {
  if (this_thread().exiting) return next->release(1);
  if (slabs.draining == nullptr) release_slabs_at_exit();
  report_disposals(slabs);
  slabs.draining = next;
  slabs.disposals = 1;
}

/// False where tasks are to be allocated one by one.
BLOCKARC_NOINLINE inline bool open_slab_for(slab_state& slabs, const void* queue) {
  if (slabs.open == nullptr) {
    static const bool allowed = caches_allowed();
    if (!allowed || this_thread().exiting) return false;
    release_slabs_at_exit();
  }
  // The acquire pairs with release().
  const bool reusable =
      slabs.held > 1 && slabs.oldest->references.load(std::memory_order_acquire) == 1;
  void* memory = reusable ? take_oldest(slabs) : ::operator new(slab::size);
  if (slabs.held == slab::most_held) take_oldest(slabs)->release(1);
  // A worker's cache probably has these lines. Writing them all now overlaps the misses, which
  // would otherwise come one at a time, each before the swap that submits a task.
  auto* fresh = ::new (std::memset(memory, 0, slab::size)) slab;
  if (slabs.open != nullptr) slabs.open->release(slab::size - slabs.tasks - 1);
  (slabs.held++ != 0 ? slabs.open->newer : slabs.oldest) = fresh;
  slabs.open = fresh;
  slabs.queue = queue;
  slabs.tasks = 0;
  return true;
}

/// The offset of room for a task in the thread's open slab; 0 if it is to be allocated alone.
inline std::uint32_t slab_room(const void* queue, std::uint32_t size, std::uint32_t alignment) {
  slab_state& slabs = this_thread().slabs;
  std::uint32_t offset = (slabs.bytes_used + alignment - 1) & ~(alignment - 1);
  if (queue != slabs.queue) {
    if (std::exchange(slabs.rival, queue) != queue) slabs.rival_streak = 0;
    if (++slabs.rival_streak != slab::streak) return 0;
    offset = slab::size;
  }
  if (offset + size > slab::size) [[unlikely]] {
    if (!open_slab_for(slabs, queue)) return 0;
    offset = slab::first_offset;
  }
  slabs.rival_streak = 0;
  slabs.bytes_used = offset + size;
  ++slabs.tasks;
  return offset;
}

/// Room for one `T`.
template <class T>
struct task_memory {
  void* address;
  std::uint16_t slab_offset;  // 0 outside a slab.

  /// `queue` is where the task is going straight away, or null.
  static task_memory take([[maybe_unused]] const void* queue) {
    if constexpr (sizeof(T) <= slab::largest_task && alignof(T) <= plain_alignment) {
      if (const std::uint32_t offset =
              queue != nullptr ? slab_room(queue, sizeof(T), alignof(T)) : 0) {
        return {reinterpret_cast<char*>(this_thread().slabs.open) + offset,
                static_cast<std::uint16_t>(offset)};
      }
    }
    return {allocate<sizeof(T), alignof(T)>(), 0};
  }

  void free() const noexcept {
    if (slab_offset == 0) return deallocate(address, class_for(sizeof(T), alignof(T)));
    auto* home = pointer_at<slab>(address_of(address) - slab_offset);
    slab_state& slabs = this_thread().slabs;
    // A task that never left this thread is simply not counted in.
    if (home == slabs.open) {
      --slabs.tasks;
    } else if (home == slabs.draining) {
      ++slabs.disposals;
    } else {
      begin_draining(slabs, home);
    }
  }
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
