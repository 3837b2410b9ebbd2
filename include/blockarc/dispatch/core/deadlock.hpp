// Finding syncs that wait for each other.
//
// A sync that holds anything lists itself while it sleeps. It waits for another if that one holds
// a queue that it has yet to enter, in a way that shuts it out. Only sleeping threads can form a
// cycle, and their frames do not change, so the one that arrives last sees all of it.
//
// One kind of cycle is of the library's own making: a sync has entered its queue and waits, behind
// a barrier or for a place, for a concurrent target whose reader now wants that queue. That reader
// cannot go on either way, so the sync is let in on its behalf, as a re-entrant one would be.
#pragma once

#include <blockarc/dispatch/core/roots.hpp>
#include <blockarc/dispatch/core/waiting.hpp>

#include <mutex>
#include <string>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The frame in which a thread holds `queue`. The main thread always holds the main queue, since
/// nothing else can serve it.
inline const frame* holding_frame(const frame* stack, bool is_main_thread,
                                  const queue_state& queue) noexcept {
  if (is_main_thread && queue.role() == queue_role::main) return &this_runtime().main_frame;
  return queue.role() == queue_role::global ? nullptr : find_frame(stack, queue);
}

inline const frame* held_by_caller(const queue_state& queue) noexcept {
  return holding_frame(this_thread().innermost_frame, on_main_thread(), queue);
}

/// `wanted` is the queue that the sync named; `held` is that or a target of it.
[[noreturn]] BLOCKARC_COLD inline void refuse_self_sync(const queue_state& wanted,
                                                        const queue_state& held,
                                                        const frame* origin) {
  refuse<dispatch::deadlock_error>({"deadlock: sync onto ", describe(wanted),
                                    origin != nullptr ? " from " + describe(*origin->queue) : "",
                                    ", while the caller holds ", describe(held)});
}

struct blocked_sync {
  /// `began_in` is the frame in which the sync was called.
  blocked_sync(queue_state& awaited, sync_waiter& place, const frame* began_in) noexcept
      : queue(awaited), waiter(place), origin(began_in) {}
  blocked_sync(const blocked_sync&) = delete;
  blocked_sync& operator=(const blocked_sync&) = delete;

  ~blocked_sync() {
    if (!listed) return;
    const std::lock_guard guard{this_runtime().graph_lock};
    *link = next;
    if (next != nullptr) next->link = link;
  }

  /// Lists this sync, or throws deadlock_error if it would close a cycle.
  void enlist(const queue_state& wanted) {
    if (holds_nothing(frames)) return;
    runtime& shared = this_runtime();
    const std::lock_guard guard{shared.graph_lock};
    if (const queue_state* held = obstacle_held_by(*this, false)) {
      refuse_self_sync(wanted, *held, origin);
    }
    // A cycle through a full queue proves no deadlock, since another of its holders may leave.
    for (bool full_counts = true; closes_cycle(full_counts);) {
      if (break_own_cycle() || std::exchange(full_counts, false)) continue;
      if (holds_nothing(origin)) break;  // Not this caller's doing: the others will find it.
      std::string cycle;
      for (const blocked_sync* each = this; each != nullptr; each = each->waits_for) {
        cycle += (each == this ? "" : ", whose holder waits for ") + describe(*each->obstacle);
      }
      refuse<dispatch::deadlock_error>({"deadlock: sync onto ", describe(wanted), " waits for ",
                                        cycle, ", which the caller holds"});
    }
    listed = true;
    link = &shared.blocked_syncs;
    next = std::exchange(*link, this);
    if (next != nullptr) next->link = &next;
  }

  [[nodiscard]] bool holds_nothing(const frame* stack) const noexcept {
    while (stack != nullptr && stack->queue->role() == queue_role::global) stack = stack->outer;
    return stack == nullptr && !is_main_thread;
  }

  bool closes_cycle(bool full_counts) noexcept {
    for (blocked_sync* each = this_runtime().blocked_syncs; each != nullptr; each = each->next) {
      each->visited = false;
    }
    return leads_to(*this, full_counts);
  }

  bool break_own_cycle() noexcept {
    for (const blocked_sync* each = this; each != nullptr; each = each->waits_for) {
      blocked_sync& holder = each->waits_for != nullptr ? *each->waits_for : *this;
      const bool only_entering = each->obstacle->role() != queue_role::main &&
                                 find_frame(holder.origin, *each->obstacle) == nullptr;
      if (only_entering && holder.obstacle == &holder.queue && !holder.waiter.barrier &&
          holder.queue.role() == queue_role::concurrent &&
          holder.queue.admit_early(holder.waiter)) {
        return true;
      }
    }
    return false;
  }

  /// A queue that this sync has yet to enter, and cannot while `other` sleeps.
  [[nodiscard]] const queue_state* obstacle_held_by(const blocked_sync& other,
                                                    bool full_counts) const noexcept {
    for (queue_state* each = &queue; each != nullptr; each = each->frozen_target()) {
      const frame* held = holding_frame(other.frames, other.is_main_thread, *each);
      if (held == nullptr) continue;
      const bool first = each == &queue;
      // What this sync already shares, it enters again without waiting; unless that is under a
      // serial target, which the queue may since have left.
      if (const frame* own = find_entered(frames, *each);
          own != nullptr && !held->exclusive && !first) {
        if (&other == this && serialised(own)) return each;
        continue;
      }
      if (first && queue.has_admitted(waiter)) continue;
      if (held->exclusive || each->waits_for_sharers(first ? &waiter : nullptr)) return each;
      if (first && full_counts && queue.keeps_work_out()) return each;
    }
    return nullptr;
  }

  /// Depth first. On success, `waits_for` and `obstacle` trace the path.
  bool leads_to(const blocked_sync& goal, bool full_counts) noexcept {
    visited = true;
    waits_for = nullptr;
    if (this != &goal && (obstacle = obstacle_held_by(goal, full_counts)) != nullptr) return true;
    for (waits_for = this_runtime().blocked_syncs; waits_for != nullptr;
         waits_for = waits_for->next) {
      if (waits_for->visited) continue;
      obstacle = obstacle_held_by(*waits_for, full_counts);
      if (obstacle != nullptr && waits_for->leads_to(goal, full_counts)) return true;
    }
    return false;
  }

  queue_state& queue;
  sync_waiter& waiter;
  const frame* const origin;
  const frame* const frames = this_thread().innermost_frame;
  const bool is_main_thread = on_main_thread();
  bool listed = false;

  // Guarded by the graph lock.
  blocked_sync* next = nullptr;
  blocked_sync** link = nullptr;
  blocked_sync* waits_for = nullptr;
  const queue_state* obstacle = nullptr;
  bool visited = false;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
