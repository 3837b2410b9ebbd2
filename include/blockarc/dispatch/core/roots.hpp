// Making the runtime with its main and global queues, and renewing it in a forked child.
#pragma once

#include <blockarc/detail/processors.hpp>
#include <blockarc/dispatch/core/queue_lifetime.hpp>

#include <memory>
#include <new>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct runtime_with_roots : runtime {
  runtime_with_roots() : runtime(available_processors(), queue_state::has_serial_work) {
    for (unsigned each = 0; each < priority_count; ++each) {
      global_frames[each].queue = &roots[each];
    }
    main_frame = {.queue = &roots[priority_count], .exclusive = true};
  }

  queue_state roots[priority_count + 1] = {
      {queue_role::global, "global.high", nullptr, 0},
      {queue_role::global, "global.normal", nullptr, 1},
      {queue_role::global, "global.low", nullptr, 2},
      {queue_role::global, "global.background", nullptr, 3},
      {queue_role::main, "main", nullptr},
  };
};

template <class Visit>
void for_each_root(Visit visit) noexcept {
  for (queue_state& root : static_cast<runtime_with_roots&>(this_runtime()).roots) visit(root);
}

// The child has only the thread that forked, which becomes its main thread. What the pool and the
// timers held stays with the parent, and is abandoned here without being looked at.
inline void renew_runtime_in_child() noexcept {
  runtime& shared = this_runtime();
  for_each_root([](queue_state& root) { root.unlock_after_fork(true); });
  shared.workers.after_fork();
  shared.diverted.after_fork();
  std::construct_at(&shared.steady_timers, clock_kind::steady);
  std::construct_at(&shared.wall_timers, clock_kind::wall);
  std::construct_at(&shared.simulated_timers, clock_kind::simulated);
  std::construct_at(&shared.main_wakeup);
  std::construct_at(&shared.graph_lock);
  shared.blocked_syncs = nullptr;
  shared.interruptions.fetch_add(1, std::memory_order_relaxed);
  shared.main_waker.after_fork();
  shared.exception_handler.after_fork();
  shared.main_thread.store(initial_thread_number, std::memory_order_relaxed);
  this_thread().serial_number = initial_thread_number;
  this_thread().as_worker = nullptr;
}

BLOCKARC_COLD inline runtime& make_runtime() {
  auto* fresh = new runtime_with_roots;
  runtime* other = nullptr;
  if (!this_process().dispatch.compare_exchange_strong(other, fresh, std::memory_order_acq_rel,
                                                       std::memory_order_acquire)) {
    delete fresh;
    return *other;
  }
  install_fork_handlers();  // First, so that the child's generation goes up before it is renewed.
  at_fork([] { for_each_root([](queue_state& root) { root.lock_for_fork(); }); },
          [] { for_each_root([](queue_state& root) { root.unlock_after_fork(false); }); },
          renew_runtime_in_child);
  return *fresh;
}

/// Starts no thread.
inline runtime& ensure_runtime() {
  runtime* started = runtime_if_started();
  return started != nullptr ? *started : make_runtime();
}

/// The frame of the current queue: that of the running task, or the main queue's on the main
/// thread. Null on any other thread.
inline const frame* current_frame() {
  if (const frame* innermost = this_thread().innermost_frame) return innermost;
  const runtime& shared = ensure_runtime();
  return on_main_thread() ? &shared.main_frame : nullptr;
}

/// To be called before accepting work for `queue`. Throws if it could not be run.
inline void prepare_to_accept(queue_state& queue) {
  queue.check_usable();
  runtime& shared = this_runtime();
  if (queue.role() != queue_role::main && !shared.diverted.active()) shared.workers.ensure_worker();
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
