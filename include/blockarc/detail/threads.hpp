// What the system can tell about a thread.
#pragma once

#include <blockarc/detail/state.hpp>

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#if BLOCKARC_DETAIL_POSIX
#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>
#include <ctime>
#endif
#ifdef __linux__
#include <sys/syscall.h>
#endif

#if defined(__linux__) || (defined(_POSIX_THREAD_CPUTIME) && _POSIX_THREAD_CPUTIME >= 0)
#define BLOCKARC_DETAIL_THREAD_CLOCKS 1
#else
#define BLOCKARC_DETAIL_THREAD_CLOCKS 0
#endif

#ifdef _WIN32
// Declared as <windows.h> declares them, so that programs get none of its macros from here.
struct _FILETIME;
extern "C" {
__declspec(dllimport) unsigned long __stdcall GetCurrentThreadId();
__declspec(dllimport) void* __stdcall OpenThread(unsigned long, int, unsigned long);
__declspec(dllimport) int __stdcall GetThreadTimes(void*, _FILETIME*, _FILETIME*, _FILETIME*,
                                                   _FILETIME*);
__declspec(dllimport) int __stdcall CloseHandle(void*);
}
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

#ifdef __linux__

/// Reads the start of a small file into `text`, terminated. False if there is nothing.
template <std::size_t Size>
bool read_small_file(const char* path, char (&text)[Size]) noexcept {
  const int descriptor = ::open(path, O_RDONLY | O_CLOEXEC);
  const auto length = descriptor < 0 ? -1 : ::read(descriptor, text, Size - 1);
  if (descriptor >= 0) ::close(descriptor);
  text[length > 0 ? length : 0] = '\0';
  return length > 0;
}

using system_thread = long;

inline system_thread this_system_thread() noexcept { return ::syscall(SYS_gettid); }
inline bool is_initial_thread() noexcept { return this_system_thread() == ::getpid(); }

/// The kernel's encoding. pthread_getcpuclockid() is undefined for a thread that has just ended.
inline clockid_t cpu_clock_of(system_thread thread) noexcept {
  return static_cast<clockid_t>(~thread * 8 + 6);
}

#else

#if defined(_WIN32)
using system_thread = unsigned long;

inline system_thread this_system_thread() noexcept { return ::GetCurrentThreadId(); }
#elif BLOCKARC_DETAIL_THREAD_CLOCKS
using system_thread = clockid_t;  // Unlike a pthread_t, harmless once the thread has ended.

inline system_thread this_system_thread() noexcept {
  clockid_t clock{};
  return ::pthread_getcpuclockid(::pthread_self(), &clock) == 0 ? clock : 0;
}
inline clockid_t cpu_clock_of(system_thread thread) noexcept { return thread; }
#else
using system_thread = long;

inline system_thread this_system_thread() noexcept { return 0; }
#endif

inline bool is_initial_thread() noexcept { return claim_initial_thread(); }

#endif

enum class thread_status : unsigned char { runnable, blocked, unknown };

/// A thread that is only waiting for a processor is runnable, which CPU time would not show.
inline thread_status status_of([[maybe_unused]] system_thread thread) noexcept {
#ifdef __linux__
  char text[128];
  std::snprintf(text, sizeof text, "/proc/self/task/%ld/stat", thread);
  // "pid (name) S ...", where the name may hold parentheses of its own.
  const char* name_end = read_small_file(text, text) ? std::strrchr(text, ')') : nullptr;
  if (name_end != nullptr && name_end[1] != '\0') {
    return name_end[2] == 'R' ? thread_status::runnable : thread_status::blocked;
  }
#endif
  return thread_status::unknown;
}

/// Stands for whatever another thread gives, such as a signal or a result, but for a lock.
inline constexpr std::uintptr_t awaits_event = 1;

/// What a blocked thread seems to be waiting for: a mutex, by its address; `awaits_event`; or 0 for
/// anything else, such as time or input. The C library's mutexes sleep on a futex that holds 2, and
/// its shared ones on two neighbours that hold 2 or 3.
inline std::uintptr_t awaited_by([[maybe_unused]] system_thread thread) noexcept {
#if defined(__linux__) && defined(SYS_futex)
  char text[128];
  std::snprintf(text, sizeof text, "/proc/self/task/%ld/syscall", thread);
  char* rest = text;  // "number address operation value ..."
  const auto next = [&] { return static_cast<std::uintptr_t>(std::strtoull(rest, &rest, 0)); };
  if (!read_small_file(text, text) || next() != SYS_futex) return 0;
  const std::uintptr_t address = next();
  constexpr unsigned wait_bitset = 9;
  const bool has_bitset = next() % 128 == wait_bitset;
  const std::uintptr_t value = next();
  return value == 2 || (value == 3 && has_bitset) ? address - address % 8 : awaits_event;
#else
  return 0;
#endif
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
