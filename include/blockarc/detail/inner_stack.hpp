// Whether a fiber is running on a local array of the thread's stack, where addresses alone would
// credit it with all the room of that stack.
//
// makecontext leaves one fixed return address at the top of a fiber's stack. Searching for that is
// quick, and finds nothing in most programs. A find may be a leftover, or belong to a fiber that is
// suspended, so the unwinder, which is slow, then says whether the running calls end there.
#pragma once

#include <blockarc/detail/cache.hpp>
#include <blockarc/detail/state.hpp>

#include <atomic>
#include <cerrno>
#include <cstdint>

#if defined(__linux__) && defined(__GLIBC__) && defined(__x86_64__) && defined(__LP64__)
#define BLOCKARC_DETAIL_FINDS_INNER_STACKS 1
#include <unwind.h>
#else
#define BLOCKARC_DETAIL_FINDS_INNER_STACKS 0
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

#if BLOCKARC_DETAIL_FINDS_INNER_STACKS

/// How much of its stack a fiber may have used and still be found.
inline constexpr std::uintptr_t inner_stack_reach = std::uintptr_t{64} << 10;

// <ucontext.h> and <unistd.h> would give programs names such as REG_RAX and link. The ABI fixes the
// layout of ucontext_t and the numbers of the system calls.
__attribute__((visibility("default"))) long system_call(long number, ...) __asm__("syscall");
__attribute__((visibility("default"))) void make_context(void* context, void (*entry)(),
                                                         int arguments, ...) __asm__("makecontext");

/// The address that the function of a fiber returns to. Zero under Valgrind, which would report the
/// search for reading uninitialised memory.
BLOCKARC_COLD inline std::uintptr_t ask_for_fiber_mark() noexcept {
  if (is_in_valgrind()) return 0;
  constexpr unsigned stack_base = 2, stack_size = 4, stack_pointer = 20;
  std::uintptr_t context[128] = {};
  std::uintptr_t stack[16] = {};
  context[stack_base] = address_of(stack);
  context[stack_size] = sizeof stack;
  make_context(context, [] {}, 0);
  volatile std::uintptr_t& top = *pointer_at<std::uintptr_t>(context[stack_pointer]);
  const std::uintptr_t mark = top;
  top = 0;
  return mark;
}

/// The kernel reads the signal set before it refuses the operation.
inline bool is_readable(std::uintptr_t address) noexcept {
  const scope_exit restore{[saved = errno] { errno = saved; }};
  constexpr long rt_sigprocmask = 14;
  return system_call(rt_sigprocmask, -1L, address, 0L, 8L) != 0 && errno == EINVAL;
}

/// Stops at a guard page, which can only be that of another stack.
#ifdef __clang__
__attribute__((no_sanitize("memory")))
#endif
__attribute__((noinline, no_sanitize("address", "thread"))) inline bool
stack_holds(std::uintptr_t word, std::uintptr_t from, std::uintptr_t to) noexcept {
  constexpr std::uintptr_t page = 4096;
  using any_word __attribute__((may_alias)) = std::uintptr_t;
  for (std::uintptr_t place = from; place < to; place += sizeof word) {
    if (place % page == 0 && !is_readable(place)) return false;
    if (*pointer_at<const any_word>(place) == word) return true;
  }
  return false;
}

/// The stack pointer of the outermost call that the unwinder can reach.
BLOCKARC_COLD inline std::uintptr_t outermost_frame() noexcept {
  std::uintptr_t frame = 0;
  ::_Unwind_Backtrace(
      [](_Unwind_Context* context, void* result) {
        *static_cast<std::uintptr_t*>(result) = ::_Unwind_GetCFA(context);
        return _URC_NO_REASON;
      },
      &frame);
  return frame;
}

/// `start` is the address of a running frame.
BLOCKARC_NOINLINE inline bool is_on_inner_stack(stack_extent stack, std::uintptr_t start) noexcept {
  if (!stack.contains(start)) return false;
  static std::atomic<std::uintptr_t> known_mark{1};
  std::uintptr_t mark = known_mark.load(std::memory_order_relaxed);
  if (mark == 1) known_mark.store(mark = ask_for_fiber_mark(), std::memory_order_relaxed);
  // A mark at the very top is that of `stack` itself, as for a task of testing::scheduler.
  const std::uintptr_t top = stack.top - 64;
  const std::uintptr_t end = start + inner_stack_reach < top ? start + inner_stack_reach : top;
  if (mark == 0 || !stack_holds(mark, start, end)) return false;
  const std::uintptr_t outermost = outermost_frame();
  return outermost <= start || stack_holds(mark, outermost - sizeof mark, end);
}

#else

inline bool is_on_inner_stack(stack_extent /*stack*/, std::uintptr_t /*start*/) noexcept {
  return false;
}

#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
