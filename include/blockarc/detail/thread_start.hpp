// Starting the library's threads. They belong to the process, and not to whichever thread needed
// one: each takes the main thread's affinity and niceness, and a worker its signal mask too.
#pragma once

#include <blockarc/detail/errors.hpp>
#include <blockarc/detail/stack_room.hpp>
#include <blockarc/detail/threads.hpp>

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>
#include <system_error>
#include <thread>

#if BLOCKARC_DETAIL_POSIX
#include <pthread.h>
#include <csignal>
#endif
#ifdef __linux__
#include <sched.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// All but a worker run no task, and block every signal.
enum class thread_role : unsigned char { worker, monitor, clock, service };

#ifdef __linux__
// <sys/resource.h> and <sys/prctl.h> would give programs macros such as PRIO_MIN. The kernel's ABI
// fixes the numbers.
inline constexpr long priority_of_process = 0;
inline constexpr long set_thread_name = 15;

/// 20 less the niceness of a thread, where 0 is the caller; or -1.
inline long rank_of(long thread) noexcept {
  return ::syscall(SYS_getpriority, priority_of_process, thread);
}
#endif

/// False if the calling thread is nicer than the main one. A thread that it started could then not
/// take the main thread's niceness, without privileges.
inline bool can_start_full_rank_thread() noexcept {
#ifdef __linux__
  const scope_exit restore{[saved = errno] { errno = saved; }};
  return rank_of(0) >= rank_of(::getpid());
#else
  return true;
#endif
}

#if BLOCKARC_DETAIL_POSIX

/// Thread-local storage comes out of it, and at least half must be left.
inline constexpr std::size_t least_stack = std::size_t{1} << 20;

using signal_set = std::uint64_t;  // Bit 0 is signal 1.

inline signal_set to_signal_set(const sigset_t& mask) noexcept {
  signal_set bits = 0;
  for (int number = 1; number <= 64 && number < NSIG; ++number) {
    if (sigismember(&mask, number) == 1) bits |= signal_set{1} << (number - 1);
  }
  return bits;
}

/// Notes the mask of a thread that is starting one of ours. Until the main thread has done so, any
/// other of the program's is the best guess.
inline void remember_signals(const sigset_t& mask) noexcept {
  process_state& process = this_process();
  const bool is_main = is_initial_thread();
  if (is_main) process.signals_are_mains.store(true, std::memory_order_relaxed);
  if (is_main || (!process.signals_are_mains.load(std::memory_order_relaxed) &&
                  !this_thread().is_service && this_thread().as_worker == nullptr)) {
    process.known_signals.store(to_signal_set(mask), std::memory_order_relaxed);
  }
}

#ifdef __linux__
/// Whether it is in sigwait(), ppoll() or their like, which unblock signals while they wait.
inline bool main_waits_for_signals() noexcept {
  constexpr struct {
    long call;
    int mask_argument;
  } waits[] = {
#ifdef SYS_rt_sigtimedwait
      {SYS_rt_sigtimedwait, 0}, {SYS_ppoll, 3},       {SYS_pselect6, 5},
#endif
      {SYS_rt_sigsuspend, 0},   {SYS_epoll_pwait, 4},
  };
  char text[256];
  if (!read_small_file("/proc/self/syscall", text)) return false;
  char* rest = text;
  const long call = std::strtol(rest, &rest, 10);
  unsigned long long arguments[6] = {};
  for (auto& each : arguments) each = std::strtoull(rest, &rest, 16);
  for (const auto& each : waits) {
    if (each.call == call) return arguments[each.mask_argument] != 0;
  }
  return false;
}
#endif

inline signal_set signals_blocked_by_main() noexcept {
  const signal_set known = this_process().known_signals.load(std::memory_order_relaxed);
#ifdef __linux__
  char text[4096];
  const char* field =
      read_small_file("/proc/self/status", text) ? std::strstr(text, "SigBlk:") : nullptr;
  if (field == nullptr) return known;
  const signal_set now = std::strtoull(field + 7, nullptr, 16);
  // A thread blocks everything for a moment while it starts another, and under Valgrind whenever it
  // computes. This leaves out SIGKILL, SIGSTOP, and the faults, which an emulator keeps for itself.
  if (constexpr signal_set usual = 0x3FFBFA27; (now & usual) == usual) return known;
  const bool goes_by_known = (known & ~now) == 0 ||
                             this_process().signals_are_mains.load(std::memory_order_relaxed) ||
                             main_waits_for_signals();
  return goes_by_known ? now | known : now;
#else
  return known;
#endif
}

/// On the new thread, which begins with every signal blocked. What the system refuses stays as it
/// was inherited.
inline void settle_in(thread_role role) noexcept {
  constexpr const char* names[] = {"blockarc.worker", "blockarc.watch", "blockarc.clock",
                                   "blockarc.events"};
  [[maybe_unused]] const char* name = names[static_cast<unsigned>(role)];
#if defined(__linux__)
  ::syscall(SYS_prctl, set_thread_name, name);
  const pid_t main = ::getpid();
  // Each is set only if it differs, since that can cost the thread its processor.
  cpu_set_t allowed;
  cpu_set_t own;
  if (::sched_getaffinity(main, sizeof allowed, &allowed) == 0 &&
      ::sched_getaffinity(0, sizeof own, &own) == 0 && !CPU_EQUAL(&allowed, &own)) {
    ::sched_setaffinity(0, sizeof allowed, &allowed);
  }
  // A real-time submitter must not make the pool real-time, nor a batch one make it idle.
  if (const sched_param plain{}; ::syscall(SYS_sched_getscheduler, 0) != SCHED_OTHER &&
                                 ::syscall(SYS_sched_getscheduler, main) == SCHED_OTHER) {
    ::syscall(SYS_sched_setscheduler, 0, SCHED_OTHER, &plain);
  }
  if (const long rank = rank_of(main); rank > 0 && rank != rank_of(0)) {
    ::syscall(SYS_setpriority, priority_of_process, 0L, 20 - rank);
  }
#elif defined(__APPLE__)
  ::pthread_setname_np(name);
#else
  this_thread().stack = {stack_position(), least_stack / 2};  // The system does not tell.
#endif
  if (role != thread_role::worker) return;
  const signal_set blocked = signals_blocked_by_main();
  sigset_t mask;
  sigemptyset(&mask);
  for (int number = 1; number <= 64 && number < NSIG; ++number) {
    if ((blocked >> (number - 1) & 1) != 0) sigaddset(&mask, number);
  }
  ::pthread_sigmask(SIG_SETMASK, &mask, nullptr);
}

BLOCKARC_COLD inline int start_detached(void* (*entry)(void*), void* argument) noexcept {
  const scope_exit restore{[saved = errno] { errno = saved; }};
  pthread_attr_t attributes;
  if (const int error = ::pthread_attr_init(&attributes)) return error;
  ::pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  if (std::size_t size = 0;
      ::pthread_attr_getstacksize(&attributes, &size) != 0 || size < least_stack) {
    ::pthread_attr_setstacksize(&attributes, least_stack);
  }
  sigset_t everything;
  sigset_t own;
  sigfillset(&everything);
  ::pthread_sigmask(SIG_SETMASK, &everything, &own);
  remember_signals(own);
  pthread_t thread{};
  const int error = ::pthread_create(&thread, &attributes, entry, argument);
  ::pthread_sigmask(SIG_SETMASK, &own, nullptr);
  ::pthread_attr_destroy(&attributes);
  return error;
}

#else

inline void settle_in(thread_role /*role*/) noexcept {}

BLOCKARC_COLD inline int start_detached(void* (*entry)(void*), void* argument) noexcept {
  // With MinGW, the first thread_local that has a destructor calls atexit(). On the new thread that
  // would wait for ever, if this one is in a static destructor and waits for it.
  static thread_local const scope_exit first{[] {}};
#if BLOCKARC_DETAIL_EXCEPTIONS
  try {
    std::thread(entry, argument).detach();
  } catch (const std::bad_alloc&) {
    return ENOMEM;
  } catch (const std::system_error&) {
    return EAGAIN;
  }
#else
  std::thread(entry, argument).detach();
#endif
  return 0;
}

#endif

/// Runs `Main(*argument)` on a new, detached thread. Returns 0 or an errno value.
template <auto Main, thread_role Role, class T>
int start_thread(T* argument) noexcept {
  const auto entry = [](void* erased) -> void* {
    settle_in(Role);
    this_thread().is_service = Role != thread_role::worker;
    Main(*static_cast<T*>(erased));
    return nullptr;
  };
  return detail::start_detached(entry, argument);
}

[[noreturn]] BLOCKARC_COLD inline void fail_to_start(int error) {
  if (error == ENOMEM) fail(std::bad_alloc());
  fail(std::system_error(error, std::generic_category(), "blockarc cannot start a thread"));
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
