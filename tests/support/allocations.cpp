// Blocks come straight from malloc with no header of their own, so that sanitizers and Valgrind see
// their true bounds. The counters are relaxed: an ordering here would hide races from TSan.
#include "support/allocations.hpp"

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <new>

#if defined(__APPLE__)
#include <malloc/malloc.h>
#elif defined(__FreeBSD__)
#include <malloc_np.h>
#else
#include <malloc.h>
#endif

// Valgrind puts its own operator new in place of a program's, unless that is a weak symbol. Under a
// sanitizer it must be a strong one, to win over the definition in a static runtime.
#if defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define SUPPORT_SANITIZED
#endif
#endif
#if defined(__ELF__) && !defined(SUPPORT_SANITIZED) && !defined(__SANITIZE_ADDRESS__) && \
    !defined(__SANITIZE_THREAD__)
#define SUPPORT_REPLACEMENT [[gnu::weak]]
#else
#define SUPPORT_REPLACEMENT
#endif

namespace {

constexpr std::align_val_t plain{__STDCPP_DEFAULT_NEW_ALIGNMENT__};

std::atomic<std::size_t> total_count{0};
std::atomic<std::ptrdiff_t> total_live_bytes{0};
thread_local support::fail_allocation* innermost_failure = nullptr;

#ifdef _WIN32
// msvcrt cannot tell the size of an aligned block, so here it is stored in front of the block.
void* system_allocate(std::size_t size, std::size_t alignment) {
  if (size > PTRDIFF_MAX) return nullptr;
  auto* header = static_cast<std::size_t*>(
      _aligned_offset_malloc(sizeof size + size, std::max(alignment, sizeof size), sizeof size));
  if (header == nullptr) return nullptr;
  *header = size;
  return header + 1;
}
std::size_t system_size(void* block) { return static_cast<std::size_t*>(block)[-1]; }
void system_free(void* block) { _aligned_free(static_cast<std::size_t*>(block) - 1); }
#else
void* system_allocate(std::size_t size, std::size_t alignment) {
  if (alignment <= alignof(std::max_align_t)) return std::malloc(size);
  void* block = nullptr;
  return posix_memalign(&block, alignment, size) == 0 ? block : nullptr;
}
std::size_t system_size(void* block) {
#ifdef __APPLE__
  return malloc_size(block);
#else
  return malloc_usable_size(block);
#endif
}
void system_free(void* block) { std::free(block); }
#endif

std::ptrdiff_t size_of(void* block) { return static_cast<std::ptrdiff_t>(system_size(block)); }

void* try_allocate(std::size_t size, std::align_val_t alignment) noexcept {
  if (support::fail_allocation::is_due()) return nullptr;
  void* block =
      system_allocate(std::max<std::size_t>(size, 1), static_cast<std::size_t>(alignment));
  if (block == nullptr) return nullptr;
  total_count.fetch_add(1, std::memory_order_relaxed);
  total_live_bytes.fetch_add(size_of(block), std::memory_order_relaxed);
  return block;
}

void* allocate(std::size_t size, std::align_val_t alignment) {
  if (void* block = try_allocate(size, alignment)) return block;
  throw std::bad_alloc{};
}

void deallocate(void* block) noexcept {
  if (block == nullptr) return;
  total_live_bytes.fetch_sub(size_of(block), std::memory_order_relaxed);
  system_free(block);
}

}  // namespace

namespace support {

allocation_counter::allocation_counter() noexcept
    : count_{total_count.load(std::memory_order_relaxed)},
      live_bytes_{total_live_bytes.load(std::memory_order_relaxed)} {}

std::size_t allocation_counter::count() const noexcept {
  return total_count.load(std::memory_order_relaxed) - count_;
}

std::ptrdiff_t allocation_counter::live_bytes() const noexcept {
  return total_live_bytes.load(std::memory_order_relaxed) - live_bytes_;
}

fail_allocation::fail_allocation(std::size_t n) noexcept
    : remaining_{n}, outer_{innermost_failure} {
  innermost_failure = this;
}

fail_allocation::~fail_allocation() { innermost_failure = outer_; }

bool fail_allocation::is_due() noexcept {
  fail_allocation* const guard = innermost_failure;
  if (guard == nullptr || guard->fired_) return false;
  if (guard->remaining_ > 0) {
    guard->remaining_ = guard->remaining_ - 1;
    return false;
  }
  guard->fired_ = true;
  return true;
}

}  // namespace support

SUPPORT_REPLACEMENT void* operator new(std::size_t size) { return allocate(size, plain); }
SUPPORT_REPLACEMENT void* operator new(std::size_t size, std::align_val_t alignment) {
  return allocate(size, alignment);
}
SUPPORT_REPLACEMENT void* operator new(std::size_t size, const std::nothrow_t&) noexcept {
  return try_allocate(size, plain);
}
SUPPORT_REPLACEMENT void* operator new(std::size_t size, std::align_val_t alignment,
                                       const std::nothrow_t&) noexcept {
  return try_allocate(size, alignment);
}

SUPPORT_REPLACEMENT void operator delete(void* block) noexcept { deallocate(block); }
SUPPORT_REPLACEMENT void operator delete(void* block, std::size_t) noexcept { deallocate(block); }
SUPPORT_REPLACEMENT void operator delete(void* block, const std::nothrow_t&) noexcept {
  deallocate(block);
}
SUPPORT_REPLACEMENT void operator delete(void* block, std::align_val_t) noexcept {
  deallocate(block);
}
SUPPORT_REPLACEMENT void operator delete(void* block, std::size_t, std::align_val_t) noexcept {
  deallocate(block);
}
SUPPORT_REPLACEMENT void operator delete(void* block, std::align_val_t,
                                         const std::nothrow_t&) noexcept {
  deallocate(block);
}

SUPPORT_REPLACEMENT void* operator new[](std::size_t size) { return allocate(size, plain); }
SUPPORT_REPLACEMENT void* operator new[](std::size_t size, std::align_val_t alignment) {
  return allocate(size, alignment);
}
SUPPORT_REPLACEMENT void* operator new[](std::size_t size, const std::nothrow_t&) noexcept {
  return try_allocate(size, plain);
}
SUPPORT_REPLACEMENT void* operator new[](std::size_t size, std::align_val_t alignment,
                                         const std::nothrow_t&) noexcept {
  return try_allocate(size, alignment);
}

SUPPORT_REPLACEMENT void operator delete[](void* block) noexcept { deallocate(block); }
SUPPORT_REPLACEMENT void operator delete[](void* block, std::size_t) noexcept { deallocate(block); }
SUPPORT_REPLACEMENT void operator delete[](void* block, const std::nothrow_t&) noexcept {
  deallocate(block);
}
SUPPORT_REPLACEMENT void operator delete[](void* block, std::align_val_t) noexcept {
  deallocate(block);
}
SUPPORT_REPLACEMENT void operator delete[](void* block, std::size_t, std::align_val_t) noexcept {
  deallocate(block);
}
SUPPORT_REPLACEMENT void operator delete[](void* block, std::align_val_t,
                                           const std::nothrow_t&) noexcept {
  deallocate(block);
}
