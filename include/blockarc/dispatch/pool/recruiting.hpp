// Getting the pool another worker: an idle one if there is any, and else a new thread.
#pragma once

#include <blockarc/detail/thread_start.hpp>
#include <blockarc/dispatch/pool/pool.hpp>

#include <cerrno>
#include <new>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

// Callers that race start a worker each, so that none has to wait for another's to succeed. Only
// one can have the reservation for a searcher; the others' workers begin as EXTRA.
BLOCKARC_COLD inline void pool::start_first_worker() {
  if (has_monitor() && !can_start_full_rank_thread()) return;
  while (started_.load(std::memory_order_relaxed) <= 0) {
    const bool searches = crew_.reserve_searcher();
    const int error = start_worker(searches ? activity::searching : activity::extra);
    if (error == 0) return;
    if (searches) crew_.cancel_searcher();
    staff();
    if (error != EBUSY) fail_to_start(error);
    yield_thread();
  }
}

/// False if there is no searcher, and none can be had.
BLOCKARC_NOINLINE inline bool pool::recruit_searcher() noexcept {
  while (can_recruit()) {
    if (!crew_.reserve_searcher() || wake_worker(activity::searching)) return true;
    if (may_start_worker() && start_worker(activity::searching) == 0) return true;
    crew_.cancel_searcher();
    // A worker that went idle meanwhile has counted on the searcher, and so has not stayed awake.
    if (!has_idle_worker()) break;
  }
  return false;
}

/// Always in the same order, so that the workers that are not needed stay idle, and retire.
inline bool pool::wake_worker(activity as) noexcept {
  worker* const me = this_thread().as_worker;
  worker* found = me != nullptr && crew::claim(*me, activity::idle, as) ? me : nullptr;
  worker* const polling = polling_.load(std::memory_order_relaxed);
  for (worker& each : crew_.workers) {
    if (found != nullptr) break;
    if (&each != polling && crew::claim(each, activity::idle, as)) found = &each;
  }
  if (found == nullptr && polling != nullptr && crew::claim(*polling, activity::idle, as)) {
    found = polling;
  }
  if (found == nullptr) return false;
  found->wakeup.unpark();
  // Pairs with rest(), which announces that it polls and then looks whether it is still IDLE.
  if (found != me && polling_.load(std::memory_order_seq_cst) == found) {
    poller_.load(std::memory_order_acquire)->interrupt();
  }
  return true;
}

// A thread that is nicer than the main one would pass that on, so it leaves this to the monitor.
inline bool pool::may_start_worker() noexcept {
  return !start_failed_.load(std::memory_order_relaxed) &&
         (this_thread().is_service || !has_monitor() || can_start_full_rank_thread());
}

/// Returns 0 or an errno value, which is EBUSY at `max_threads`.
BLOCKARC_COLD inline int pool::start_worker(activity as) noexcept {
  for (unsigned count = threads();;) {
    if (count >= max_threads_.load(std::memory_order_relaxed)) return EBUSY;
    if (threads_.compare_exchange_weak(count, count + 1, std::memory_order_relaxed)) break;
  }
  worker* record = vacant_record(as);
  const int error = record != nullptr ? start_thread<&work, thread_role::worker>(record) : ENOMEM;
  start_failed_.store(error != 0, std::memory_order_relaxed);
  if (error != 0) {
    // The release pairs with the next claim().
    if (record != nullptr)
      record->state.store(duty_of(activity::retired), std::memory_order_release);
    threads_.fetch_sub(1, std::memory_order_relaxed);
    return error;
  }
  started_.fetch_add(1, std::memory_order_relaxed);
  rouse_monitor();
  return 0;
}

/// Null if memory has run out.
inline worker* pool::vacant_record(activity as) noexcept {
  for (worker& each : crew_.workers) {
    if (crew::claim(each, activity::retired, as)) return &each;
  }
#if BLOCKARC_DETAIL_EXCEPTIONS
  worker* fresh = nullptr;
  try {
    fresh = new worker(*this);
  } catch (const std::bad_alloc&) {
  }
#else
  auto* fresh = new (std::nothrow) worker(*this);
#endif
  if (fresh == nullptr) return nullptr;
  fresh->state.store(duty_of(as), std::memory_order_relaxed);
  backlog_.add(fresh->own);
  crew_.workers.add(*fresh);
  return fresh;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
