// Waiting for tasks, as a group or a work item does. Like a sync, such a wait runs them itself only
// where no other thread could: if none can be had, or if it shares a queue that keeps them out.
#pragma once

#include <blockarc/dispatch/core/sync.hpp>

#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline void run_while_waiting(posted_task found) noexcept {
  const helping_scope scope{this_runtime().global_frames[found.priority]};
  found.item->run(found.item);
}

/// Runs one task of `pinned` towards those that are `awaited`. False if it is null.
inline bool run_task_of(queue_state* pinned, task_filter awaited) {
  if (pinned == nullptr) return false;
  const queue_pin queue{adopt, *pinned};
  sync_call::stand_in_for_turn(*queue,
                               [&](const frame& host) { queue->run_one_for(awaited, host); });
  return true;
}

/// False if nothing that is `awaited` is waiting for a thread.
inline bool run_unstaffed_task(task_filter awaited) {
  pool& workers = this_runtime().workers;
  if (const posted_task found = workers.take_task(awaited, any_priority, SIZE_MAX);
      found.item != nullptr) {
    run_while_waiting(found);
    return true;
  }
  queue_state* queue = nullptr;
  workers.find_turn(
      [&](task& turn) { return (queue = queue_state::find_runnable(turn, awaited)) != nullptr; });
  return run_task_of(queue, awaited);
}

/// The innermost frame from `stack` on in which a concurrent queue is shared with other threads.
inline const frame* next_shared(const frame* stack) noexcept {
  while (stack != nullptr &&
         (stack->queue->role() != queue_role::concurrent || serialised(stack))) {
    stack = stack->outer;
  }
  return stack;
}

/// False if nothing that is `awaited` is kept out of a queue that the caller shares.
inline bool run_kept_out_task(task_filter awaited, std::size_t reach = SIZE_MAX) {
  for (const frame* each = next_shared(this_thread().innermost_frame); each != nullptr;
       each = next_shared(each->outer)) {
    if (task* item = each->queue->take_for_own_place(awaited, reach)) {
      const helping_scope scope{*each};
      item->run(item);
      return true;
    }
    // Whatever keeps work out of a queue's target keeps it out of the queue.
    for (const frame* above = each; above->target != nullptr; above = above->target) {
      if (!above->queue->keeps_work_out()) continue;
      if (run_task_of(each->queue->find_kept_out(awaited), awaited)) return true;
    }
    if (each->queue->keeps_work_out() && each->queue->admit_holder_of(awaited)) return true;
  }
  return false;
}

/// sleep_on() with no deadline, for a notice that comes once the `awaited` tasks have run.
inline bool await_tasks(parker& wakeup, task_filter awaited) {
  runtime* shared = runtime_if_started();
  if (shared == nullptr) return sleep_on(wakeup);
  const auto may_help = [&] { return !wakeup.has_notice() && helping_scope::fits(); };
  const bool shares_a_queue = next_shared(this_thread().innermost_frame) != nullptr;
  while (is_simulated()) {  // Where there is always another thread.
    while (may_help() && run_kept_out_task(awaited)) continue;
    if (!shares_a_queue) return sleep_on(wakeup);
    if (sleep_on(wakeup, {}, wait_kind::searching)) return true;
  }
  const pool::exhaustion_watch watch{shared->workers, wakeup};
  thread_shortage shortage{thread_shortage::for_group};
  for (nanos pause = millisecond;; pause = longer(pause)) {
    // Most waits are soon over, and must not cost a search through a limited queue's backlog.
    const std::size_t reach = pause == millisecond ? 256 : SIZE_MAX;
    while (may_help() && (run_kept_out_task(awaited, reach) ||
                          (shortage.is_hopeless() && run_unstaffed_task(awaited)))) {
    }
    const bool looks_again =
        shortage.is_suspected() || shared->workers.lacks_monitor() || shares_a_queue;
    if (sleep_on(wakeup, looks_again ? deadline::in(pause) : deadline{})) return true;
  }
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
