// The I/O layer's part of the process state, and its renewal in a forked child.
#pragma once

#include <blockarc/detail/fork.hpp>
#include <blockarc/io/core/event_loop.hpp>
#include <blockarc/io/core/spare_buffers.hpp>

#include <atomic>
#include <csignal>
#include <cstddef>
#include <map>
#include <memory>
#include <mutex>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct caught_signal {
  [[nodiscard]] bool is_installed(int number) const noexcept {
    struct sigaction current{};
    return handler != nullptr && ::sigaction(number, nullptr, &current) == 0 &&
           current.sa_handler == handler;
  }

  /// A disposition that the program has set since stays.
  void restore(int number) const noexcept {
    if (is_installed(number)) ::sigaction(number, &earlier, nullptr);
  }

  std::atomic<std::size_t> deliveries{0};  // Wraps.
  unsigned sources = 0;
  void (*handler)(int) = nullptr;  // The library's, once it has been installed.
  struct sigaction earlier{};      // What that last replaced.
};

/// What all the channels of one socket know of it.
struct connection_record {
  unsigned users = 0;  // Guarded by the table's lock.
  spin_lock lock;      // Guards the rest. Held over each send.
  int failure = 0;
  ino_t failed_socket = 0;  // The program may have put another behind a descriptor since.
  bool writer_knows = false;
};

struct io_runtime {
  const pid_t process = ::getpid();
  event_loop events;
  spare_buffers buffers;

  spin_lock connections_lock;
  std::map<ino_t, connection_record> connections;

  std::mutex reopening_lock;  // Held while a shared file is open a second time, and over a fork.

  // Guarded by the loop's lock. The descriptors are opened on first use, and stay open.
  caught_signal caught[NSIG];
  doorbell signal_bell;
  owned_descriptor file_changes;
};

/// For callers that have a source or a channel. The acquire pairs with the store that publishes it.
inline io_runtime& this_io_runtime() noexcept {
  return *this_process().io.load(std::memory_order_acquire);
}

// Sources and channels stay with the parent, so the child gets its signals back and starts afresh.
// The locks may be held for good, and what they guard is abandoned. Harmless if run twice.
inline void renew_io_in_child() noexcept {
  io_runtime* shared = this_process().io.load(std::memory_order_relaxed);
  if (shared == nullptr) return;
  // Not by the count of sources: fork() copies dispositions and memory at different moments.
  for (int number = 1; number < NSIG; ++number) shared->caught[number].restore(number);
  shared->events.close_descriptors();
  shared->signal_bell.close();
  shared->file_changes.reset();
  std::construct_at(shared);
}

/// Starts no thread.
inline io_runtime& ensure_io_runtime() {
  io_runtime* other = this_process().io.load(std::memory_order_acquire);
  if (other != nullptr) return *other;
  auto fresh = std::make_unique<io_runtime>();
  at_fork(nullptr, nullptr, renew_io_in_child);  // First, so that no fork finds it unprotected.
  if (!this_process().io.compare_exchange_strong(other, fresh.get(), std::memory_order_acq_rel,
                                                 std::memory_order_acquire)) {
    return *other;
  }
  at_fork([] { this_io_runtime().reopening_lock.lock(); },
          [] { this_io_runtime().reopening_lock.unlock(); }, nullptr);
  return *fresh.release();
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
