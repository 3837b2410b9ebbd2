// Memory for tasks. A thread packs the ones it submits into a slab, which is freed by whoever
// disposes of the last: one malloc for sixty tasks or more, and neighbours in a queue are
// neighbours in memory. The price is that one long-pending task keeps its whole slab, so slabs are
// small unless a backlog is building.
#pragma once

#include <blockarc/detail/cache.hpp>
#include <blockarc/detail/thread_exit.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct slab {
  static constexpr std::uint32_t smallest = 2048;
  static constexpr std::uint32_t largest = 16384;
  static constexpr std::uint32_t first_offset = 16;
  static constexpr std::uint32_t largest_task = 256;

  // While a slab is open this is more than it can hold, so its thread need not count each task in.
  std::atomic<std::uint32_t> references{largest};

  // Acquire-release, so that all use of the tasks precedes the freeing.
  void release(std::uint32_t count) noexcept {
    if (references.fetch_sub(count, std::memory_order_acq_rel) == count) ::operator delete(this);
  }
};

inline void close_slab() noexcept {
  thread_state& thread = this_thread();
  if (slab* full = std::exchange(thread.open_slab, nullptr)) {
    full->release(slab::largest - thread.slab_tasks);
  }
}

/// False where tasks are to be allocated one by one.
BLOCKARC_NOINLINE inline bool open_new_slab(thread_state& thread) {
  std::uint32_t size = slab::smallest;
  if (thread.open_slab == nullptr) {
    static const bool allowed = caches_allowed();
    if (!allowed || thread.exiting) return false;
    at_thread_exit(exit_duty::slab, close_slab);
  } else {
    const bool backlog = thread.slab_tasks > 4 && thread.open_slab->references.load(
                                                      std::memory_order_relaxed) == slab::largest;
    size = thread.slab_size;
    if (backlog ? size < slab::largest : size > slab::smallest)
      size = backlog ? size * 2 : size / 2;
  }
  // A worker's cache probably has these lines. Writing them all now overlaps the misses, which
  // would otherwise come one at a time, each before the exchange that takes a queue's lock.
  auto* fresh = ::new (std::memset(::operator new(size), 0, size)) slab;
  close_slab();
  thread.slab_size = size;
  thread.open_slab = fresh;
  thread.slab_bytes_used = slab::first_offset;
  thread.slab_tasks = 0;
  return true;
}

/// Room for one `T`.
template <class T>
struct task_memory {
  void* address;
  std::uint16_t slab_offset;  // 0 outside a slab.

  static task_memory alone() {
    if constexpr (alignof(T) > plain_alignment) {
      return {::operator new(sizeof(T), std::align_val_t{alignof(T)}), 0};
    } else {
      return {::operator new(sizeof(T)), 0};
    }
  }

  static task_memory packed() {
    if constexpr (sizeof(T) > slab::largest_task || alignof(T) > plain_alignment) {
      return alone();
    } else {
      constexpr auto size = static_cast<std::uint32_t>(sizeof(T));
      constexpr auto slack = static_cast<std::uint32_t>(alignof(T) - 1);
      thread_state& thread = this_thread();
      std::uint32_t offset = (thread.slab_bytes_used + slack) & ~slack;
      if (thread.open_slab == nullptr || offset + size > thread.slab_size) [[unlikely]] {
        if (!open_new_slab(thread)) return alone();
        offset = slab::first_offset;
      }
      thread.slab_bytes_used = offset + size;
      ++thread.slab_tasks;
      return {reinterpret_cast<char*>(thread.open_slab) + offset,
              static_cast<std::uint16_t>(offset)};
    }
  }

  void free() const noexcept {
    if (slab_offset != 0) {
      auto* home = pointer_at<slab>(address_of(address) - slab_offset);
      thread_state& thread = this_thread();
      // A task that never left this thread is simply not counted in.
      if (home == thread.open_slab) {
        --thread.slab_tasks;
      } else {
        home->release(1);
      }
    } else if constexpr (alignof(T) > plain_alignment) {
      ::operator delete(address, std::align_val_t{alignof(T)});
    } else {
      ::operator delete(address);
    }
  }
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
