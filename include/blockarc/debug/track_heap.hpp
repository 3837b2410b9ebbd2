// Include this in ONE file of a program. Under BLOCKARC_DIAGNOSTICS it replaces operator new and
// delete, so that find_cycles() sees into containers, pimpls and std::function with no hook.
// Otherwise it replaces nothing.
#pragma once

#include <blockarc/debug.hpp>

#if BLOCKARC_DETAIL_DIAGNOSTICS

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

#if defined(__linux__)

// A key's destructor, unlike a thread_local's, runs even if it was set as the thread was ending.
BLOCKARC_COLD inline void record_this_thread() noexcept {
  static constexpr auto forget = [](void* thread) noexcept {
    ledger::page& page = this_ledger().page_for(address_of(thread));
    const spin_guard guard{page.lock};
    std::free(page.threads.take(address_of(thread)));
  };
  static pthread_key_t key;
  static const bool has_key = ::pthread_key_create(&key, forget) == 0;
  thread_state* const thread = &this_thread();
  forget(thread);  // A child of fork() has the records of threads that are gone.
  const stack_extent stack = ask_for_stack_extent();
  void* const fake_stack = this_fake_stack();
  if (!has_key || ::pthread_setspecific(key, thread) != 0) return;
  void* const memory = std::malloc(sizeof(thread_record));
  if (memory == nullptr) return;
  ledger::page& page = this_ledger().page_for(address_of(thread));
  const spin_guard guard{page.lock};
  const std::size_t depth = stack.top - stack_position();
  page.threads.insert(::new (memory)
                          thread_record{address_of(thread), nullptr, stack.top, stack.size,
                                        depth < stack.size ? depth : 0, fake_stack});
}

#else

inline void record_this_thread() noexcept {}

#endif

/// For each call of operator new and delete.
inline void note_heap_use() noexcept {
  thread_state& thread = this_thread();
  // The cache and the slabs of tasks stay shut: their memory is reused with old pointers in it.
  thread.cache_decided = true;
  thread.slabs.rival_streak = 0;
  static constinit thread_local bool is_recorded = false;
  if (!thread.is_service && !std::exchange(is_recorded, true)) record_this_thread();
}

// Zeroed, so that what an earlier user left there cannot pass for a pointer.
inline void* try_allocate_tracked(std::size_t size, std::size_t alignment) noexcept {
  note_heap_use();
  if (size == 0) size = 1;
  if (this_thread().copying_ledger) return std::malloc(size);
  const std::size_t slack = alignment > alignof(std::max_align_t) ? alignment : 0;
  void* allocation = size <= PTRDIFF_MAX - slack ? std::calloc(1, size + slack) : nullptr;
  void* memory = allocation != nullptr ? std::malloc(sizeof(heap_record)) : nullptr;
  if (memory == nullptr) {
    std::free(allocation);
    return nullptr;
  }
  const std::uintptr_t start =
      slack == 0 ? address_of(allocation) : (address_of(allocation) + slack) & ~(alignment - 1);
  ledger& records = this_ledger();
  records.tracks_heap.store(true, std::memory_order_relaxed);
  ledger::page& page = records.page_for(start);
  const spin_guard guard{page.lock};
  page.heap.insert(::new (memory)
                       heap_record{start, nullptr, allocation, size, objects_begun(),
                                   this_thread().constructing, address_of(&this_thread())});
  return pointer_at<void>(start);
}

inline void* allocate_tracked(std::size_t size, std::align_val_t alignment = {}) {
  for (;;) {
    if (void* memory = try_allocate_tracked(size, static_cast<std::size_t>(alignment)))
      return memory;
    const std::new_handler handler = std::get_new_handler();
    if (handler == nullptr || this_thread().copying_ledger) fail(std::bad_alloc());
    handler();
  }
}

inline void* allocate_tracked_or_null(std::size_t size, std::align_val_t alignment = {}) noexcept {
  if (BLOCKARC_DETAIL_EXCEPTIONS == 0) {
    return try_allocate_tracked(size, static_cast<std::size_t>(alignment));
  }
  void* memory = nullptr;
  attempt([&] { memory = allocate_tracked(size, alignment); }, [] {});
  return memory;
}

/// Keeps a freed block's address from being used again at once: an empty std::function or optional
/// still has it, and would seem to own the next block there. Gives the list of those that may go.
inline heap_record* retire(heap_record* freed) noexcept {
  constexpr std::size_t limit = std::size_t{4} << 20;
  freed->next = nullptr;
  // AddressSanitizer holds it back itself.
  constexpr bool is_needed = BLOCKARC_DETAIL_SANITIZED == BLOCKARC_DETAIL_THREAD_SANITIZED;
  if (!is_needed || !keeps_zombies() || freed->size > limit / 16) return freed;
  ledger& records = this_ledger();
  const spin_guard guard{records.zombie_lock};
  (records.newest_freed != nullptr ? records.newest_freed->next : records.oldest_freed) = freed;
  records.newest_freed = freed;
  records.freed_bytes += freed->size + sizeof *freed;
  heap_record* leaving = nullptr;
  while (records.freed_bytes > limit) {
    heap_record* oldest = records.oldest_freed;
    records.freed_bytes -= oldest->size + sizeof *oldest;
    records.oldest_freed = std::exchange(oldest->next, leaving);
    leaving = oldest;
  }
  return leaving;
}

// Out of line, or GCC takes the free() for a mismatch with operator new.
BLOCKARC_NOINLINE inline void free_tracked(void* memory) noexcept {
  note_heap_use();
  heap_record* record = nullptr;
  if (memory != nullptr && !this_thread().copying_ledger) {
    ledger::page& page = this_ledger().page_for(address_of(memory));
    const spin_guard guard{page.lock};
    record = page.heap.take(address_of(memory));
  }
  if (record == nullptr) return std::free(memory);
  for (heap_record* leaving = retire(record); leaving != nullptr;) {
    std::free(leaving->allocation);
    std::free(std::exchange(leaving, leaving->next));
  }
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

// Every form, since a sanitizer's runtime defines each of them apart.
// NOLINTBEGIN(misc-definitions-in-headers)
void* operator new(std::size_t size) { return blockarc::detail::allocate_tracked(size); }
void* operator new(std::size_t size, const std::nothrow_t&) noexcept {
  return blockarc::detail::allocate_tracked_or_null(size);
}
void* operator new(std::size_t size, std::align_val_t alignment) {
  return blockarc::detail::allocate_tracked(size, alignment);
}
void* operator new(std::size_t size, std::align_val_t alignment, const std::nothrow_t&) noexcept {
  return blockarc::detail::allocate_tracked_or_null(size, alignment);
}

void operator delete(void* memory) noexcept { blockarc::detail::free_tracked(memory); }
void operator delete(void* memory, std::size_t) noexcept { blockarc::detail::free_tracked(memory); }
void operator delete(void* memory, const std::nothrow_t&) noexcept {
  blockarc::detail::free_tracked(memory);
}
void operator delete(void* memory, std::align_val_t) noexcept {
  blockarc::detail::free_tracked(memory);
}
void operator delete(void* memory, std::size_t, std::align_val_t) noexcept {
  blockarc::detail::free_tracked(memory);
}
void operator delete(void* memory, std::align_val_t, const std::nothrow_t&) noexcept {
  blockarc::detail::free_tracked(memory);
}

void* operator new[](std::size_t size) { return blockarc::detail::allocate_tracked(size); }
void* operator new[](std::size_t size, const std::nothrow_t&) noexcept {
  return blockarc::detail::allocate_tracked_or_null(size);
}
void* operator new[](std::size_t size, std::align_val_t alignment) {
  return blockarc::detail::allocate_tracked(size, alignment);
}
void* operator new[](std::size_t size, std::align_val_t alignment, const std::nothrow_t&) noexcept {
  return blockarc::detail::allocate_tracked_or_null(size, alignment);
}

void operator delete[](void* memory) noexcept { blockarc::detail::free_tracked(memory); }
void operator delete[](void* memory, std::size_t) noexcept {
  blockarc::detail::free_tracked(memory);
}
void operator delete[](void* memory, const std::nothrow_t&) noexcept {
  blockarc::detail::free_tracked(memory);
}
void operator delete[](void* memory, std::align_val_t) noexcept {
  blockarc::detail::free_tracked(memory);
}
void operator delete[](void* memory, std::size_t, std::align_val_t) noexcept {
  blockarc::detail::free_tracked(memory);
}
void operator delete[](void* memory, std::align_val_t, const std::nothrow_t&) noexcept {
  blockarc::detail::free_tracked(memory);
}
// NOLINTEND(misc-definitions-in-headers)

#endif
