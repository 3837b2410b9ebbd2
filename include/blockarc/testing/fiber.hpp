// Several stacks on one thread: ucontext with glibc, fibers on Windows, and none elsewhere.
#pragma once

#include <blockarc/detail/errors.hpp>
#include <blockarc/detail/state.hpp>

#include <cstddef>
#include <cstdint>

#if defined(BLOCKARC_DETAIL_NO_FIBERS)
#elif defined(_WIN32)
#define BLOCKARC_DETAIL_WINDOWS_FIBERS
#ifndef NOMINMAX
#define NOMINMAX
#endif
#include <windows.h>
#elif defined(__GLIBC__)
#define BLOCKARC_DETAIL_UCONTEXT
#include <sys/mman.h>
#include <ucontext.h>

#if defined(__SANITIZE_ADDRESS__)
#define BLOCKARC_DETAIL_ASAN
#elif defined(__SANITIZE_THREAD__)
#define BLOCKARC_DETAIL_TSAN
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define BLOCKARC_DETAIL_ASAN
#elif __has_feature(thread_sanitizer)
#define BLOCKARC_DETAIL_TSAN
#endif
#endif

#if defined(BLOCKARC_DETAIL_ASAN)
#include <sanitizer/asan_interface.h>
#elif defined(BLOCKARC_DETAIL_TSAN)
#include <sanitizer/tsan_interface.h>
#endif
#endif

// Before 2.30 there are no waits on a chosen clock. A 64-bit time_t on a 32-bit system renames
// them.
#if defined(BLOCKARC_DETAIL_UCONTEXT) && defined(__linux__) && \
    (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 30) && !(defined(__USE_TIME_BITS64) && __TIMESIZE == 32)
#define BLOCKARC_DETAIL_MODEL_LOCKS 1
#else
#define BLOCKARC_DETAIL_MODEL_LOCKS 0
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// As much as a thread has. Only the pages that are touched cost memory.
inline constexpr std::size_t fiber_stack_size = std::size_t{sizeof(void*) >= 8 ? 8 : 1} << 20;

[[noreturn]] inline void out_of_stacks() noexcept {
  fatal({"testing::scheduler cannot get a stack for one more waiting task"});
}

#if defined(BLOCKARC_DETAIL_UCONTEXT)

class fiber {
 public:
  static constexpr bool available = true;

  /// Stands for the caller's own stack.
  fiber() noexcept = default;

  /// The first switch to it calls `entry`, which must end with a last switch_to().
  explicit fiber(void (*entry)()) noexcept : entry_(entry), size_(fiber_stack_size) {
    mapping_ = ::mmap(nullptr, size_, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    if (mapping_ == MAP_FAILED || ::mprotect(mapping_, margin, PROT_NONE) != 0) out_of_stacks();
#ifdef MADV_NOHUGEPAGE
    ::madvise(mapping_, size_, MADV_NOHUGEPAGE);
#endif
    bottom_ = mapping_;
    prepare();
#ifdef BLOCKARC_DETAIL_TSAN
    sanitizer_state_ = __tsan_create_fiber(0);
#endif
  }

  fiber(const fiber&) = delete;
  fiber& operator=(const fiber&) = delete;

  ~fiber() {
    if (mapping_ == nullptr) return;
#if defined(BLOCKARC_DETAIL_ASAN)
    // The outermost frames never returned, and would leave their red zones to the next mapping.
    __asan_unpoison_memory_region(static_cast<char*>(mapping_) + size_ - margin, margin);
#elif defined(BLOCKARC_DETAIL_TSAN)
    __tsan_destroy_fiber(sanitizer_state_);
#endif
    ::munmap(mapping_, size_);
  }

  /// This is the running fiber. Returns when another switches back to it.
  // Not swapcontext(), on which AddressSanitizer warns and wipes what it knows of the stack.
  BLOCKARC_NOINLINE void switch_to(fiber& next, [[maybe_unused]] bool last = false) noexcept {
    next.resumed_by_ = this;
    away_ = false;
    ::getcontext(&context_);
    if (away_) return arrive();
    away_ = true;
#if defined(BLOCKARC_DETAIL_ASAN)
    __sanitizer_start_switch_fiber(last ? nullptr : &sanitizer_state_, next.bottom_, next.size_);
#elif defined(BLOCKARC_DETAIL_TSAN)
    sanitizer_state_ = __tsan_get_current_fiber();
    __tsan_switch_to_fiber(next.sanitizer_state_, 0);
#endif
    ::setcontext(&next.context_);
  }

 private:
  static constexpr std::size_t margin = 65536;  // A whole number of pages everywhere.

  BLOCKARC_NOINLINE void prepare() noexcept {
    ::getcontext(&context_);
    context_.uc_stack.ss_sp = mapping_;
    context_.uc_stack.ss_size = size_;
    context_.uc_link = nullptr;
    const std::uint64_t address = reinterpret_cast<std::uintptr_t>(this);
    ::makecontext(&context_, reinterpret_cast<void (*)()>(&begin), 2,
                  static_cast<unsigned>(address >> 32), static_cast<unsigned>(address));
  }

  // makecontext() passes nothing wider than an int.
  static void begin(unsigned high, unsigned low) noexcept {
    const std::uint64_t address = std::uint64_t{high} << 32 | low;
    auto* me = reinterpret_cast<fiber*>(static_cast<std::uintptr_t>(address));
    me->arrive();
    this_thread().stack = {address_of(me->mapping_) + me->size_, me->size_ - margin};
    me->entry_();
  }

  void arrive() noexcept {
#ifdef BLOCKARC_DETAIL_ASAN
    __sanitizer_finish_switch_fiber(sanitizer_state_, &resumed_by_->bottom_, &resumed_by_->size_);
#endif
  }

  ucontext_t context_{};
  void (*entry_)() = nullptr;
  void* mapping_ = nullptr;
  const void* bottom_ = nullptr;
  std::size_t size_ = 0;
  fiber* resumed_by_ = nullptr;
  [[maybe_unused]] void* sanitizer_state_ = nullptr;
  volatile bool away_ = false;  // Tells the two returns of getcontext() apart.
};

#elif defined(BLOCKARC_DETAIL_WINDOWS_FIBERS)

class fiber {
 public:
  static constexpr bool available = true;

  fiber() noexcept = default;

  explicit fiber(void (*entry)()) noexcept
      : entry_(entry),
        handle_(::CreateFiberEx(0, fiber_stack_size, FIBER_FLAG_FLOAT_SWITCH, begin, this)) {
    if (handle_ == nullptr) out_of_stacks();
  }

  fiber(const fiber&) = delete;
  fiber& operator=(const fiber&) = delete;

  ~fiber() {
    if (entry_ != nullptr) ::DeleteFiber(handle_);
    if (converted_) ::ConvertFiberToThread();
  }

  void switch_to(fiber& next, bool /*last*/ = false) noexcept {
    if (handle_ == nullptr) {
      handle_ = ::ConvertThreadToFiberEx(nullptr, FIBER_FLAG_FLOAT_SWITCH);
      converted_ = handle_ != nullptr;
      if (!converted_) handle_ = running();
    }
    ::SwitchToFiber(next.handle_);
  }

 private:
  static void WINAPI begin(void* me) noexcept { static_cast<fiber*>(me)->entry_(); }

  static void* running() noexcept {
#ifdef __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Warray-bounds"  // It reads a small offset from a segment.
#endif
    return ::IsThreadAFiber() ? GetCurrentFiber() : (out_of_stacks(), nullptr);
#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif
  }

  void (*entry_)() = nullptr;
  void* handle_ = nullptr;
  bool converted_ = false;
};

#else

class fiber {
 public:
  static constexpr bool available = false;

  fiber() noexcept = default;
  explicit fiber(void (* /*entry*/)()) noexcept {}
  void switch_to(fiber& /*next*/, bool /*last*/ = false) noexcept { out_of_stacks(); }
};

#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
