// The life of a worker thread, from its start to its retirement. crew.hpp has the states.
#pragma once

#include <blockarc/dispatch/pool/pool.hpp>

#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline void pool::work(worker& me) noexcept {
  pool& owner = me.owner;
  thread_state& thread = this_thread();
  thread.as_worker = &me;
  me.thread.store(this_system_thread(), std::memory_order_relaxed);
  // A task that forks leaves the child with no pool to come back to.
  while (thread.as_worker != nullptr) {
    posted_task next =
        activity_of(me.current()) == activity::running ? owner.take(me) : posted_task{};
    if (unreported_tasks& done = me.unreported;
        done.count != 0 && !(next.item && member_task::belongs_to(*next.item, done.group))) {
      done.report(done.group, std::exchange(done.count, 0));
    }
    if (next.item == nullptr) next = owner.look_further(me);
    if (next.item == nullptr) break;
    thread.innermost_frame = owner.queues_.root_frames[next.priority];
    const unsigned lane = lane_for(next.priority, next.item->kind == task_kind::turn);
    me.lane.store(lane, std::memory_order_relaxed);
    next.item->run(next.item);
    // What is finished beyond the ceiling would hide from the monitor that the rest stand still.
    if (!std::exchange(me.taken, {}).in_reserve && !me.is_extra.load(std::memory_order_relaxed)) {
      worker::add_one(me.finished[lane]);
    }
  }
  thread.innermost_frame = nullptr;
  thread.as_worker = nullptr;
}

inline void pool::note_served(unsigned lane) noexcept {
  if ((served_.load(std::memory_order_relaxed) & 1U << lane) != 0) return;
  served_.fetch_or(1U << lane, std::memory_order_relaxed);
}

/// A task for which there is room, if any. Without one, the worker may be left RUNNING.
inline posted_task pool::take(worker& me) noexcept {
  if (me.has_slept.load(std::memory_order_relaxed)) [[unlikely]] {
    me.has_slept.store(false, std::memory_order_relaxed);
    const unsigned priority = priority_of(me.lane.load(std::memory_order_relaxed));
    if (!crew_.is_at_ceiling(priority)) me.chooser.forgive(beat());
  }
  bool must_staff = false;
  for (lane_set waiting = backlog_.likely_lanes(); waiting != 0;) {
    const unsigned lane = me.chooser.choose(waiting, beat());
    const duty wanted = duty_of(activity::running, priority_of(lane));
    const run_queue::rota before = me.own.rotas[lane];
    task_lane* source = backlog_.source_for(me.own, lane);
    // It counts itself in before it looks for room, so that two cannot take the last place.
    if (source != nullptr && me.current() != wanted) {
      crew_.move(me, wanted);
      must_staff = true;
    }
    const bool has_room = picker::is_concession(lane, waiting)
                              ? crew_.has_room_among_equals(priority_of(lane), width())
                              : crew_.has_room(priority_of(lane), width(), 1);
    must_staff = must_staff || source == nullptr;  // Which clears the bit of an empty lane.
    if (source != nullptr && !has_room) {
      me.own.rotas[lane] = before;  // Or it could be the same source that misses its go each time.
      source = work_for_reserve(lane, &me.own);
    }
    if (source == nullptr) {
      waiting &= ~(1U << lane);
      continue;
    }
    const bool own = source == &me.own.lanes[lane];
    if (own) source->note_tended();
    // At width 1 the order of a global queue's tasks can be seen, and is kept.
    const bool may_reorder = own && (is_for_turns(lane) || width() > 1);
    if (task* item = may_reorder ? source->pop_own() : source->pop()) {
      me.taken = {item, !has_room, backlog_.is_shared(*source, lane)};
      me.chooser.note_taken(lane);
      note_served(lane);
      if (must_staff) staff();
      return {item, priority_of(lane)};
    }
  }
  return {};
}

/// One EXTRA worker stays for as long as turns are starving. Any others serve one turn each.
inline posted_task pool::take_as_extra(worker& me) noexcept {
  bool stays = true;
  if (me.is_extra.load(std::memory_order_relaxed)) {
    for (const worker& each : crew_.workers) {
      if (&each != &me && activity_of(each.current()) == activity::extra) stays = false;
    }
    backlog_.share_turns(me.own);  // Or they would keep it from the others.
    staff();
    // With no other thread to be had, tasks need their share of this one.
    stays = stays && can_recruit();
  }
  const posted_task turn = stays ? backlog_.find_turn(queues_.is_starving, true) : posted_task{};
  me.is_extra.store(turn.item != nullptr, std::memory_order_relaxed);
  if (turn.item != nullptr) {
    crew_.move(me, me.awake(turn.priority));
    note_served(lane_for(turn.priority, true));
  }
  return turn;
}

/// Nothing when the worker has retired.
BLOCKARC_NOINLINE inline posted_task pool::look_further(worker& me) noexcept {
  do {
    if (activity_of(me.current()) < activity::running) me.chooser.forgive(beat());  // It was IDLE.
    if (me.is_extra.load(std::memory_order_relaxed) ||
        activity_of(me.current()) == activity::extra) {
      if (const posted_task turn = take_as_extra(me); turn.item != nullptr) return turn;
    }
    if (const posted_task next = search(me); next.item != nullptr) return next;
  } while (rest(me));
  return {};
}

// Spins for about the cost of sleeping and being woken. Looking seldom lets a producer build up a
// batch, and gives a worker time to take its own lone task.
inline posted_task pool::search(worker& me) noexcept {
  const duty searching = duty_of(activity::searching);
  // One that has just run out of tasks has had its first look.
  bool has_looked = activity_of(me.current()) == activity::running;
  for (deadline give_up;; relax(48)) {
    if (me.current() != searching) crew_.move(me, searching);
    const posted_task next = std::exchange(has_looked, false) ? posted_task{} : take(me);
    if (next.item != nullptr) return next;
    // One spinner is enough, and it leaves a processor for whoever is to submit.
    const int running = crew_.count_all().running;
    const bool may_spin = me.current() == searching && crew_.searching() == 1 &&
                          (running > 1 ? running : 1) < static_cast<int>(processors_);
    if (!may_spin || give_up.passed() || willing_poller() != nullptr) return {};
    if (give_up.never()) give_up = deadline::in(30'000);
  }
}

inline idle_poller* pool::willing_poller() noexcept {
  idle_poller* poller = poller_.load(std::memory_order_acquire);
  const bool free = poller != nullptr && polling_.load(std::memory_order_relaxed) == nullptr;
  return free && poller->wants_worker() ? poller : nullptr;
}

/// IDLE until recruited. False if it has retired, after which the record is no longer its own.
inline bool pool::rest(worker& me) noexcept {
  const auto is_idle = [&] {
    return me.state.load(std::memory_order_seq_cst) == duty_of(activity::idle);
  };
  backlog_.strand(me.own, absence::off_duty);
  crew_.move(me, duty_of(activity::idle));
  staff();
  const deadline until = deadline::in(2000 * millisecond);
  while (idle_poller* poller = is_idle() && !until.passed() ? willing_poller() : nullptr) {
    worker* nobody = nullptr;
    if (!polling_.compare_exchange_strong(nobody, &me, std::memory_order_seq_cst)) break;
    if (is_idle()) poller->poll(until);
    polling_.store(nullptr, std::memory_order_release);  // Pairs with the next worker's swap.
  }
  if (me.wakeup.park(until)) return true;
  // Work that was accepted may still arrive, and only the monitor would retry a failed start.
  if (!has_monitor() || !crew::claim(me, activity::idle, activity::retired))
    return me.wakeup.park();
  started_.fetch_sub(1, std::memory_order_relaxed);
  threads_.fetch_sub(1, std::memory_order_relaxed);
  return false;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
