// How every blocking call of the library sleeps.
#pragma once

#include <blockarc/dispatch/core/runtime.hpp>

#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

namespace dispatch {
/// A blocking call that could never finish. The message names the queues.
class BLOCKARC_VISIBLE deadlock_error : public usage_error {
 public:
  using usage_error::usage_error;
};
}  // namespace dispatch

namespace detail {

/// Spins for a few microseconds, in case the notice is about to come.
inline bool notice_comes_soon(const parker& wakeup) noexcept {
  const runtime* started = runtime_if_started();
  const bool worth_it = started == nullptr || started->processors > 1;
  for (unsigned round = 0; worth_it && round < 32 && !wakeup.has_notice(); ++round) relax(8);
  return wakeup.has_notice();
}

/// parker::park(), during which the pool may put another worker in this one's place. In a
/// simulation it may throw, whether or not the notice has come. `line` is the queue that a sync
/// is waiting to enter.
inline bool sleep_on(parker& wakeup, deadline until = {}, wait_kind kind = wait_kind::plain,
                     const void* line = nullptr) {
  if (simulator* simulated = this_thread().simulated) [[unlikely]] {
    return simulated->sleep(wakeup, until, kind);
  }
  worker* me = this_thread().as_worker;
  if (until.passed() || notice_comes_soon(wakeup) || me == nullptr) return wakeup.park(until);
  me->owner.begin_wait(*me, line != nullptr ? address_of(line) : awaits_event);
  const bool woken = wakeup.park(until);
  me->owner.end_wait(*me);
  return woken;
}

/// The next pause of a wait that wakes, ever less often, to look around.
constexpr nanos longer(nanos pause) noexcept {
  return pause < 200 * millisecond ? pause * 2 : pause;
}

/// Tells a wait whether its work will get a thread only if the wait runs that work itself.
class thread_shortage {
 public:
  /// A thread that is not a worker keeps none from the pool, so it first gives the workers time to
  /// finish some task. A program may count on `max_threads` to limit the tasks of a group, so that
  /// wait is the more patient: for as long as any worker computes, and for a second after.
  enum patience : nanos { for_sync = 2 * millisecond, for_group = 1000 * millisecond };

  explicit thread_shortage(patience chosen) noexcept : patience_(chosen) {}

  bool is_hopeless() noexcept {
    pool& workers = this_runtime().workers;
    const bool was_suspected = std::exchange(suspected_, workers.exhausted());
    if (!suspected_) return false;
    if (this_thread().as_worker != nullptr || this_thread().helping_since != 0) return true;
    const std::uint32_t progress = workers.progress();
    if (std::exchange(progress_, progress) != progress || !was_suspected ||
        (patience_ == for_group && workers.computing_workers() != 0)) {
      give_up_ = deadline::in(patience_);
    }
    return give_up_.passed();
  }

  /// Whether to ask again after a while.
  [[nodiscard]] bool is_suspected() const noexcept { return suspected_; }

 private:
  const patience patience_;
  bool suspected_ = false;
  std::uint32_t progress_ = 0;
  deadline give_up_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
