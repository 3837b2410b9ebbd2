// How every blocking call of the library sleeps.
#pragma once

#include <blockarc/dispatch/core/runtime.hpp>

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
/// simulation it may throw, whether or not the notice has come.
inline bool sleep_on(parker& wakeup, deadline until, const wait_progress& line,
                     wait_kind kind = wait_kind::plain) {
  if (simulator* simulated = this_thread().simulated) [[unlikely]] {
    return simulated->sleep(wakeup, until, kind);
  }
  worker* me = this_thread().as_worker;
  if (until.passed() || notice_comes_soon(wakeup) || me == nullptr) return wakeup.park(until);
  me->owner->begin_wait(*me, line);
  const bool woken = wakeup.park(until);
  me->owner->end_wait(*me);
  return woken;
}

/// For a wait that has no line to share.
inline bool sleep_on(parker& wakeup, deadline until = {}, wait_kind kind = wait_kind::plain) {
  wait_progress line;
  line.line_formed();
  return sleep_on(wakeup, until, line, kind);
}

/// A thread in a sleeper_list. It lives on that thread's stack.
struct sleeper {
  sleeper* next = nullptr;
  sleeper* previous = nullptr;
  parker wakeup;
};

/// Oldest first. Its owner's lock guards it.
class sleeper_list {
 public:
  [[nodiscard]] sleeper* oldest() const noexcept { return first_; }

  /// Takes linear time.
  [[nodiscard]] bool contains(const sleeper& sought) const noexcept {
    const sleeper* each = first_;
    while (each != nullptr && each != &sought) each = each->next;
    return each != nullptr;
  }

  void add(sleeper& added) noexcept {
    added.next = nullptr;
    added.previous = last_;
    (last_ != nullptr ? last_->next : first_) = &added;
    last_ = &added;
  }

  void remove(sleeper& removed) noexcept {
    (removed.previous != nullptr ? removed.previous->next : first_) = removed.next;
    (removed.next != nullptr ? removed.next->previous : last_) = removed.previous;
  }

  /// For a list that has been taken from its owner, so that no lock is held.
  void wake_all() const noexcept {
    // The link is read first: a sleeper may be gone as soon as it has its notice.
    for (sleeper* each = first_; each != nullptr;) std::exchange(each, each->next)->wakeup.unpark();
  }

 private:
  sleeper* first_ = nullptr;
  sleeper* last_ = nullptr;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
