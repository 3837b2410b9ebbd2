// Whether the running stack is about to run out. Stacks grow downwards.
#pragma once

#include <blockarc/detail/state.hpp>

#include <cerrno>
#include <cstddef>
#include <cstdint>

#if defined(__linux__) || defined(__APPLE__)
#include <pthread.h>
#endif
#if defined(__linux__) && !defined(__GLIBC__)
#include <sys/syscall.h>
#include <unistd.h>
#endif

#ifdef _WIN32
// Declared as <windows.h> declares it, so that programs get none of its macros from here.
#ifdef _WIN64
extern "C" __declspec(dllimport) void __stdcall GetCurrentThreadStackLimits(unsigned long long*,
                                                                            unsigned long long*);
#else
extern "C" __declspec(dllimport) void __stdcall GetCurrentThreadStackLimits(unsigned long*,
                                                                            unsigned long*);
#endif
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// What a recursion may use before the system is asked, which on Linux can mean reading a file.
inline constexpr std::uintptr_t unquestioned_stack = std::uintptr_t{4} << 10;
/// What it may use of a stack that the system does not know, such as a fiber's.
inline constexpr std::uintptr_t stack_budget = std::uintptr_t{24} << 10;
/// What it leaves of a known stack, or half of that stack if that is less.
inline constexpr std::uintptr_t stack_reserve = std::uintptr_t{256} << 10;
/// What it may use in any case. A stack with no limit is said to reach down to the heap, and
/// ThreadSanitizer follows only 65,536 calls.
inline constexpr std::uintptr_t stack_ceiling =
    std::uintptr_t{1} << (BLOCKARC_DETAIL_THREAD_SANITIZED != 0 ? 20 : 30);

/// Not the address of a local variable, which AddressSanitizer may put on the heap.
BLOCKARC_ALWAYS_INLINE std::uintptr_t stack_position() noexcept {
#if defined(__GNUC__)
  return address_of(__builtin_frame_address(0));
#else
  const volatile char local = 0;
  return address_of(&local);
#endif
}

/// Empty if the system does not tell, but never all zero.
BLOCKARC_COLD inline stack_extent ask_for_stack_extent() noexcept {
#if defined(_WIN32) && defined(_WIN64)
  unsigned long long low = 0, high = 0;
  ::GetCurrentThreadStackLimits(&low, &high);
  return {high, high - low};
#elif defined(_WIN32)
  unsigned long low = 0, high = 0;
  ::GetCurrentThreadStackLimits(&low, &high);
  return {high, high - low};
#elif defined(__APPLE__)
  return {address_of(::pthread_get_stackaddr_np(::pthread_self())),
          ::pthread_get_stacksize_np(::pthread_self())};
#elif defined(__linux__) && defined(_GNU_SOURCE)
  const scope_exit restore{[saved = errno] { errno = saved; }};
  pthread_attr_t attributes;
  if (::pthread_getattr_np(::pthread_self(), &attributes) != 0) return {1, 0};
  void* low = nullptr;
  std::size_t size = 0;
  ::pthread_attr_getstack(&attributes, &low, &size);
  ::pthread_attr_destroy(&attributes);
  stack_extent extent{address_of(low) + size, size};
#ifndef __GLIBC__
  // musl gives only as much of the first thread's stack as has been mapped so far.
  constexpr long limit_of_stack = 3;  // <sys/resource.h> would give programs its macros.
  if (std::uint64_t limits[2] = {};
      this_process().generation == 1 && ::syscall(SYS_gettid) == ::getpid() &&
      ::syscall(SYS_prlimit64, 0L, limit_of_stack, nullptr, limits) == 0) {
    extent.size =
        limits[0] < stack_ceiling ? static_cast<std::uintptr_t>(limits[0]) : stack_ceiling;
  }
#endif
  return extent;
#else
  return {1, 0};
#endif
}

inline stack_extent running_stack([[maybe_unused]] thread_state& thread) noexcept {
#ifdef _WIN32
  return ask_for_stack_extent();  // It is cheap, and knows about fibers.
#else
  if (thread.stack.top == 0) thread.stack = ask_for_stack_extent();
  return thread.stack;
#endif
}

/// Whether a recursion that began at `start` must stop at `position`. Outside `stack`, it may use
/// `budget`.
constexpr bool is_out_of_room(stack_extent stack, std::uintptr_t start, std::uintptr_t position,
                              std::uintptr_t budget = stack_budget) noexcept {
  if (!stack.contains(position)) return start - position > budget;
  const std::uintptr_t left = stack.size - (stack.top - position);
  const std::uintptr_t reserve = stack.size / 2 < stack_reserve ? stack.size / 2 : stack_reserve;
  return left < reserve || (position < start && start - position > stack_ceiling);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
