// Runs a thread's clean-up duties when it ends, also those that other destructors add meanwhile.
#pragma once

#include <blockarc/detail/state.hpp>

#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

// MinGW's GCC builds thread_local on the keys of winpthreads, which <mutex> has brought in.
#if defined(__MINGW32__) && defined(__WINPTHREADS_VERSION)
#define BLOCKARC_DETAIL_WINPTHREADS 1
#else
#define BLOCKARC_DETAIL_WINPTHREADS 0
#endif

#if BLOCKARC_DETAIL_POSIX || BLOCKARC_DETAIL_WINPTHREADS
#include <pthread.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline void run_exit_duties() noexcept {
  thread_state& thread = this_thread();
  thread.exiting = true;
  for (bool ran = true; ran;) {
    ran = false;
    for (auto& slot : thread.exit_duties) {
      if (auto* duty = std::exchange(slot, nullptr)) {
        duty();
        ran = true;
      }
    }
  }
}

// A thread_local destructor runs once, so it misses what a later one adds. The destructor of a
// POSIX key runs after all of those, and again whenever the key has been set anew.
inline void arm_late_exit_duties() noexcept {
#if BLOCKARC_DETAIL_POSIX || BLOCKARC_DETAIL_WINPTHREADS
  process_state& process = this_process();
  const spin_guard guard{process.setup_lock};
  if (!process.has_exit_key) {
    pthread_key_t key{};
    if (::pthread_key_create(&key, [](void*) { run_exit_duties(); }) != 0) return;
    process.exit_key = static_cast<std::uintptr_t>(key);
    process.has_exit_key = true;
  }
  ::pthread_setspecific(static_cast<pthread_key_t>(process.exit_key), &process);
#endif
}

#if BLOCKARC_DETAIL_WINPTHREADS
// One key's destructor frees a thread's thread_local storage and another's runs the destructors of
// what is in it. Keys are destroyed lowest first and made on first use, storage first, so that the
// destructors and our duties would find the thread's state freed. Holding the low keys while ours
// and the storage's are made leaves one of them for the destructors, and gives the order that
// other systems have.
struct exit_key_order {
  exit_key_order() noexcept {
    constexpr std::size_t wanted = 32;
    pthread_key_t held[wanted];
    std::size_t count = 0;
    while (count < wanted && ::pthread_key_create(&held[count], nullptr) == 0) ++count;
    arm_late_exit_duties();
    [[maybe_unused]] static thread_local volatile bool storage_in_use;
    storage_in_use = true;
    while (count != 0) ::pthread_key_delete(held[--count]);
  }
};

[[gnu::init_priority(101)]] inline const exit_key_order exit_keys_ordered;
#endif

/// Calls `duty` once when this thread ends. Asking again before then changes nothing.
BLOCKARC_NOINLINE inline void at_thread_exit(exit_duty which, void (*duty)() noexcept) noexcept {
  thread_state& thread = this_thread();
  if (std::exchange(thread.exit_duties[static_cast<std::size_t>(which)], duty) != nullptr) return;
  if (!thread.exiting) {
    struct trigger {
      ~trigger() { run_exit_duties(); }
    };
    static thread_local const trigger at_exit;
  }
  arm_late_exit_duties();
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
