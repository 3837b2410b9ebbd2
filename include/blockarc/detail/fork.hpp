// Keeps process state usable in a forked child, where the threads that held its locks are gone.
#pragma once

#include <blockarc/detail/errors.hpp>
#include <blockarc/detail/state.hpp>

#include <atomic>
#include <cstdint>

#if BLOCKARC_DETAIL_POSIX
#include <pthread.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Calls `prepare` before each fork, and `parent` or `child` after it. Any may be null.
inline void at_fork([[maybe_unused]] void (*prepare)(), [[maybe_unused]] void (*parent)(),
                    [[maybe_unused]] void (*child)()) noexcept {
#if BLOCKARC_DETAIL_POSIX
  ::pthread_atfork(prepare, parent, child);
#endif
}

inline void lock_process_state() noexcept {
  process_state& process = this_process();
  process.setup_lock.lock();
  for (stripe& each : process.stripes) each.byref_lock.lock();
  for (stripe& each : process.stripes) each.lock.lock();
}

inline void unlock_process_state() noexcept {
  process_state& process = this_process();
  for (stripe& each : process.stripes) each.lock.unlock();
  for (stripe& each : process.stripes) each.byref_lock.unlock();
  process.setup_lock.unlock();
}

inline bool install_fork_handlers() noexcept {
  if (!this_process().fork_handlers_installed.exchange(true, std::memory_order_relaxed)) {
    at_fork(lock_process_state, unlock_process_state, [] {
      ++this_process().generation;
      unlock_process_state();
    });
  }
  return true;
}

inline const bool fork_handlers = install_fork_handlers();

/// Records which process first used a queue, group or the like. In a forked child, one that the
/// parent had used may be locked by, or waiting for, a thread that does not exist.
class fork_stamp {
 public:
  /// Claims the owner for this process, or refuses if the parent used it. `what` describes it.
  void claim(std::string_view what) {
    if (current()) [[likely]] {
      return;
    }
    if (inherited())
      refuse({what, " was in use before fork(), so the child process cannot use it"});
    renew();
  }

  void renew() noexcept { generation_.store(this_process().generation, std::memory_order_relaxed); }

  [[nodiscard]] bool current() const noexcept {
    return generation_.load(std::memory_order_relaxed) == this_process().generation;
  }

  [[nodiscard]] bool inherited() const noexcept {
    const std::uint32_t stamped = generation_.load(std::memory_order_relaxed);
    return stamped != 0 && stamped != this_process().generation;
  }

 private:
  std::atomic<std::uint32_t> generation_{0};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
