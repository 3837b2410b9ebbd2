// Runs a thread's clean-up duties when it ends, also those that other destructors add meanwhile.
#pragma once

#include <blockarc/detail/state.hpp>

#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

#if BLOCKARC_DETAIL_POSIX
#include <pthread.h>
#endif

namespace blockarc::inline BLOCKARC_ABI::detail {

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
#if BLOCKARC_DETAIL_POSIX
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

}  // namespace blockarc::inline BLOCKARC_ABI::detail
