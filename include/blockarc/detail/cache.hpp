// Allocation for objects and blocks, through a small per-thread cache of freed memory.
//
// The cache holds at most 64 KiB, in 16 sizes. It is off wherever a tool is looking for use
// after free, and when the environment sets BLOCKARC_NO_CACHE.
#pragma once

#include <blockarc/detail/state.hpp>
#include <blockarc/detail/thread_exit.hpp>

#include <cstddef>
#include <cstdlib>
#include <cstring>
#include <new>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// All that is needed to free an allocation, in six bits: 1 to 16 for the cached sizes, then one
/// value for larger ones, then one for each extended alignment. Never 0.
using size_class = unsigned;

inline constexpr size_class uncached_class = cache_bin_count + 1;
inline constexpr std::size_t plain_alignment = __STDCPP_DEFAULT_NEW_ALIGNMENT__;

// 24, 40, 56 and so on: the sizes that fill a chunk of the usual malloc.
constexpr std::size_t bytes_in(size_class cached) noexcept { return std::size_t{cached} * 16 + 8; }

constexpr size_class class_for(std::size_t size, std::size_t alignment) noexcept {
  size_class result = uncached_class;
  if (alignment > plain_alignment) {
    for (; alignment > plain_alignment; alignment /= 2) ++result;
  } else if (size <= bytes_in(cache_bin_count)) {
    result = size <= bytes_in(1) ? 1 : static_cast<size_class>((size + 7) / 16);
  }
  return result;
}

constexpr std::align_val_t alignment_of(size_class extended) noexcept {
  return std::align_val_t{plain_alignment << (extended - uncached_class)};
}

BLOCKARC_COLD inline bool is_in_valgrind() noexcept {
  const char* preloaded = std::getenv("LD_PRELOAD");  // NOLINT(concurrency-mt-unsafe)
  return preloaded != nullptr && std::strstr(preloaded, "vgpreload") != nullptr;
}

BLOCKARC_COLD inline bool caches_allowed() noexcept {
  if (BLOCKARC_DETAIL_SANITIZED != 0 || is_in_valgrind()) return false;
  const char* refused = std::getenv("BLOCKARC_NO_CACHE");  // NOLINT(concurrency-mt-unsafe)
  return refused == nullptr || *refused == '\0' || *refused == '0';
}

inline void* take_cached(thread_state& thread, size_class kind) noexcept {
  void* memory = thread.bins[kind - 1];
  std::memcpy(&thread.bins[kind - 1], memory, sizeof(void*));
  thread.cache_room += bytes_in(kind);
  return memory;
}

inline void empty_cache(thread_state& thread) noexcept {
  for (size_class kind = 1; kind <= cache_bin_count; ++kind) {
    while (thread.bins[kind - 1] != nullptr) ::operator delete(take_cached(thread, kind));
  }
}

BLOCKARC_COLD inline void open_cache(thread_state& thread) noexcept {
  thread.cache_decided = true;
  if (thread.exiting || !caches_allowed()) return;
  thread.cache_room = std::size_t{64} * 1024;
  at_thread_exit(exit_duty::cache, []() noexcept {
    empty_cache(this_thread());
    this_thread().cache_room = 0;
  });
}

template <std::size_t Size, std::size_t Alignment>
void* allocate() {
  constexpr size_class kind = class_for(Size, Alignment);
  if constexpr (kind > uncached_class) {
    return ::operator new(Size, alignment_of(kind));
  } else if constexpr (kind == uncached_class) {
    return ::operator new(Size);
  } else {
    thread_state& thread = this_thread();
    return thread.bins[kind - 1] != nullptr ? take_cached(thread, kind)
                                            : ::operator new(bytes_in(kind));
  }
}

BLOCKARC_NOINLINE inline void deallocate_uncached(void* memory, size_class kind) noexcept {
  if (kind > uncached_class) return ::operator delete(memory, alignment_of(kind));
  ::operator delete(memory);
  thread_state& thread = this_thread();
  if (!thread.cache_decided) return open_cache(thread);
  // Full of other sizes, which must not keep this one out for good.
  if (kind < uncached_class && thread.bins[kind - 1] == nullptr) empty_cache(thread);
}

inline void deallocate(void* memory, size_class kind) noexcept {
  thread_state& thread = this_thread();
  if (kind < uncached_class && thread.cache_room >= bytes_in(kind)) [[likely]] {
    std::memcpy(memory, &thread.bins[kind - 1], sizeof(void*));
    thread.bins[kind - 1] = memory;
    thread.cache_room -= bytes_in(kind);
    return;
  }
  deallocate_uncached(memory, kind);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
