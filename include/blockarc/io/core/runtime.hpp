// The I/O layer's part of the process state, and its renewal in a forked child.
#pragma once

#include <blockarc/detail/fork.hpp>
#include <blockarc/io/core/event_loop.hpp>
#include <blockarc/io/core/nonblocking.hpp>

#include <atomic>
#include <csignal>
#include <cstddef>
#include <memory>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct caught_signal {
  std::atomic<std::size_t> deliveries{0};  // Wraps.
  unsigned sources = 0;
  struct sigaction earlier{};  // Valid while there are sources.
};

struct io_runtime {
  event_loop events;
  nonblocking_claims nonblocking;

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
  for (int number = 1; number < NSIG; ++number) {
    const caught_signal& each = shared->caught[number];
    if (each.sources != 0) ::sigaction(number, &each.earlier, nullptr);
  }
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
  const bool won = this_process().io.compare_exchange_strong(
      other, fresh.get(), std::memory_order_acq_rel, std::memory_order_acquire);
  return won ? *fresh.release() : *other;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
