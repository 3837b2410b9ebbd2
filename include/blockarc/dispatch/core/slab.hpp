// Memory for tasks. A thread that keeps submitting to one queue packs those tasks into a slab,
// which is freed by whoever disposes of the last: one malloc for a hundred tasks, and neighbours in
// a queue are neighbours in memory.
//
// A slab has the tasks of one queue only. They end at about the same time, so a task that waits for
// long keeps no memory of those that have run. All other tasks are allocated one by one.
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
  static constexpr std::uint32_t size = 4096;
  static constexpr std::uint32_t first_offset = 16;
  static constexpr std::uint32_t largest_task = 256;
  static constexpr std::uint32_t streak = 32;  // Of submissions to one queue, that earns it a slab.

  // While a slab is open this is more than it can hold, so its thread need not count each task in.
  atomic<std::uint32_t> references{size};

  // Acquire-release, so that all use of the tasks precedes the freeing.
  void release(std::uint32_t count) noexcept {
    if (references.fetch_sub(count, std::memory_order_acq_rel) == count) ::operator delete(this);
  }
};

inline void close_slab() noexcept {
  thread_state& thread = this_thread();
  thread.slab_queue = nullptr;
  if (slab* full = std::exchange(thread.open_slab, nullptr)) {
    full->release(slab::size - thread.slab_tasks);
  }
}

/// False where tasks are to be allocated one by one.
BLOCKARC_NOINLINE inline bool open_slab_for(thread_state& thread, const void* queue) {
  if (thread.open_slab == nullptr) {
    static const bool allowed = caches_allowed();
    if (!allowed || thread.exiting) return false;
    at_thread_exit(exit_duty::slab, close_slab);
  }
  // A worker's cache probably has these lines. Writing them all now overlaps the misses, which
  // would otherwise come one at a time, each before the swap that submits a task.
  auto* fresh = ::new (std::memset(::operator new(slab::size), 0, slab::size)) slab;
  close_slab();
  thread.open_slab = fresh;
  thread.slab_queue = queue;
  thread.slab_bytes_used = slab::first_offset;
  thread.slab_tasks = 0;
  return true;
}

/// The offset of room for a task in the thread's open slab; 0 if it is to be allocated alone.
inline std::uint32_t slab_room(const void* queue, std::uint32_t size, std::uint32_t alignment) {
  thread_state& thread = this_thread();
  std::uint32_t offset = (thread.slab_bytes_used + alignment - 1) & ~(alignment - 1);
  if (queue != thread.slab_queue) {
    if (std::exchange(thread.rival_queue, queue) != queue) thread.rival_streak = 0;
    if (++thread.rival_streak != slab::streak) return 0;
    offset = slab::size;
  }
  if (offset + size > slab::size) [[unlikely]] {
    if (!open_slab_for(thread, queue)) return 0;
    offset = slab::first_offset;
  }
  thread.rival_streak = 0;
  thread.slab_bytes_used = offset + size;
  ++thread.slab_tasks;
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
        return {reinterpret_cast<char*>(this_thread().open_slab) + offset,
                static_cast<std::uint16_t>(offset)};
      }
    }
    return {allocate<sizeof(T), alignof(T)>(), 0};
  }

  void free() const noexcept {
    if (slab_offset == 0) return deallocate(address, class_for(sizeof(T), alignof(T)));
    auto* home = pointer_at<slab>(address_of(address) - slab_offset);
    thread_state& thread = this_thread();
    // A task that never left this thread is simply not counted in.
    if (home == thread.open_slab) {
      --thread.slab_tasks;
    } else {
      home->release(1);
    }
  }
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
