// The C library's locks, condition variables and sleeps, as waits of a simulation.
//
// A task never keeps the real lock. Tasks share a thread, so that would not keep them apart; and a
// task that is unwound after its test has failed would unlock memory that is gone. It takes the
// real lock just long enough to enter itself in a table. Any other thread takes the real lock, and
// gives it up again for as long as the table has a rival.
#pragma once

#include <blockarc/testing/simulation.hpp>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstddef>
#include <cstdlib>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

enum class lock_kind : unsigned char { plain, recursive, checked, shared };

/// A call that takes a lock. Results are error numbers, as in POSIX.
struct lock_request {
  void* lock;
  lock_kind kind;
  int (*release)(void* lock);
  deadline until{};  // 0 for an attempt that does not wait.

  [[nodiscard]] bool is_attempt() const noexcept { return until.at == 0; }
  [[nodiscard]] int refusal() const noexcept { return is_attempt() ? EBUSY : ETIMEDOUT; }
};

class lock_model {
 public:
  static lock_model& instance() noexcept {
    static constinit lock_model model;
    return model;
  }

  /// `take()` makes the real call.
  template <class Take>
  int lock(simulation* owner, const lock_request& request, Take take) {
    if (owner == nullptr) return lock_from_outside(request, take);
    const hold wanted{request.lock, owner->running_task(), request.kind};
    if (owner->in_condition()) {
      if (!admits({wanted.lock, nullptr, wanted.kind})) owner->condition_met_lock = true;
      return take();
    }
    const nanos until = owner->translate(request.until).at;
    owner->before_lock("before a lock", holds_any(wanted.task));
    if (request.kind == lock_kind::checked && !request.is_attempt() && has(wanted)) return EDEADLK;
    if (!admits(wanted) && !request.is_attempt() && !await_lock(*owner, wanted, until)) {
      return EDEADLK;
    }
    if (!admits(wanted)) return request.refusal();
    return enter_really(*owner, request, take);
  }

  /// False if the caller is to release the real lock, which a condition of run_until() took, or the
  /// test before the simulation began.
  bool unlock(simulation& owner, const void* lock) noexcept {
    if (owner.in_condition()) return false;
    owner.allow_switch("while it holds a lock");
    if (!leave(owner, lock)) return owner.in_task();
    owner.allow_switch("after an unlock");
    return true;
  }

  /// For a thread that has got the real lock some other way. Returns with it, and no rival.
  template <class Take>
  void outlast_rivals(const lock_request& request, Take take) {
    if (admits({request.lock, nullptr, request.kind})) return;
    request.release(request.lock);
    lock_from_outside(request, take);
  }

  /// A wait on a condition variable. It has no spurious wake-ups.
  template <class Take>
  int wait(simulation& owner, const void* condition, const lock_request& mutex, deadline until,
           bool may_throw, Take take) {
    const nanos due = owner.translate(until).at;
    owner.allow_switch("before a wait on a condition variable");
    sleeper me{condition};
    {
      const spin_guard guard{lock_};
      sleeper** last = &sleepers_;
      while (*last != nullptr) last = &(*last)->next;
      *last = &me;
      in_use_.store(true, std::memory_order_relaxed);
    }
    if (!leave(owner, mutex.lock)) mutex.release(mutex.lock);
    {
      scope_exit unwinding{[&] {
        dismiss(me);
        const hold again{mutex.lock, owner.running_task(), mutex.kind};
        if (admits(again)) enter_really(owner, mutex, take);
      }};
      simulated_wait record{
          .purpose = wait_purpose::event,
          .may_throw = may_throw && !in_destructor(),
          .until = due,
          .happened =
              [](const void* erased) noexcept {
                return static_cast<const sleeper*>(erased)->woken.load(std::memory_order_relaxed);
              },
          .subject = &me,
          .what = "a wait on a condition variable"};
      owner.await(record);
      unwinding.dismiss();
    }
    dismiss(me);
    // The caller takes any result to mean that it has the mutex.
    const hold again{mutex.lock, owner.running_task(), mutex.kind};
    if (!admits(again)) await(owner, again, end_of_time, may_throw);
    enter_really(owner, mutex, take);
    return me.woken.load(std::memory_order_relaxed) ? 0 : ETIMEDOUT;
  }

  /// From any thread: wakes the task that has waited longest, or all.
  void wake(const void* condition, bool all) noexcept {
    if (!in_use_.load(std::memory_order_relaxed)) return;
    const spin_guard guard{lock_};
    for (sleeper* each = sleepers_; each != nullptr; each = each->next) {
      if (each->condition != condition) continue;
      if (!each->woken.exchange(true, std::memory_order_relaxed) && !all) return;
    }
  }

  /// Keeps other tasks out of a call_once, with no point of switching: only the first run of a
  /// test may get here.
  template <class Call>
  int call_once(simulation& owner, const void* flag, Call call) {
    const hold wanted{flag, owner.running_task(), lock_kind::recursive};
    if (!admits(wanted)) await(owner, wanted, end_of_time, true);
    enter(wanted);
    const scope_exit done{[&] { leave(owner, flag); }};
    return call();
  }

 private:
  struct hold {
    const void* lock;
    const stacks::stack* task;
    lock_kind kind;
  };

  struct sleeper {
    const void* condition;
    sleeper* next = nullptr;
    std::atomic<bool> woken{false};  // The mutex orders what it announces.
  };

  template <class Take>
  int lock_from_outside(const lock_request& request, Take take) {
    for (;; nap()) {
      if (const int error = take(); error != 0) return error;
      if (admits({request.lock, nullptr, request.kind})) return 0;
      request.release(request.lock);
      if (request.until.passed()) return request.refusal();
    }
  }

  static void await(simulation& owner, const hold& wanted, nanos until, bool may_throw) {
    simulated_wait record{.purpose = wait_purpose::event,
                          .may_throw = may_throw && !in_destructor(),
                          .until = until,
                          .happened =
                              [](const void* erased) noexcept {
                                return instance().admits(*static_cast<const hold*>(erased));
                              },
                          .subject = &wanted,
                          .what = "a wait for a lock"};
    owner.await(record);
  }

  // The C functions cannot throw. So the simulation keeps the deadlock_error, and the caller gets
  // an error number, which the standard mutexes throw as a std::system_error.
  static bool await_lock(simulation& owner, const hold& wanted, nanos until) noexcept {
    bool ended = false;
    attempt([&] { await(owner, wanted, until, until == end_of_time), ended = true; },
            [&] { owner.keep_failure(); });
    return ended;
  }

  // A thread that has the real lock sees the flag, since that was set under it.
  bool admits(const hold& wanted) noexcept {
    if (!in_use_.load(std::memory_order_relaxed)) return true;
    const spin_guard guard{lock_};
    return std::none_of(holds_, holds_ + count_, [&](const hold& each) {
      if (each.lock != wanted.lock) return false;
      if (each.kind == lock_kind::shared) return wanted.kind != lock_kind::shared;
      return each.kind != lock_kind::recursive || each.task != wanted.task;
    });
  }

  hold* find(const void* lock, const stacks::stack* task) noexcept {
    return std::find_if(holds_, holds_ + count_,
                        [&](const hold& each) { return each.lock == lock && each.task == task; });
  }

  bool has(const hold& wanted) noexcept {
    const spin_guard guard{lock_};
    return find(wanted.lock, wanted.task) != holds_ + count_;
  }

  bool holds_any(const stacks::stack* task) noexcept {
    const spin_guard guard{lock_};
    return std::any_of(holds_, holds_ + count_,
                       [&](const hold& each) { return each.task == task; });
  }

  // The real lock waits for other threads. After a failed test, its memory may be gone.
  template <class Take>
  int enter_really(simulation& owner, const lock_request& request, Take take) {
    owner.forget_locks = []() noexcept { instance().forget(); };
    const bool gone = owner.dropping() && owner.has_failed();
    if (const int error = gone ? 0 : take(); error != 0) return error;
    enter({request.lock, owner.running_task(), request.kind});
    return gone ? 0 : request.release(request.lock);
  }

  // Not from operator new, which a test may be counting, or making fail.
  void enter(const hold& admitted) noexcept {
    hold* grown = nullptr;
    if (count_ == capacity_) {
      capacity_ = capacity_ * 2 + 16;
      grown = static_cast<hold*>(std::malloc(capacity_ * sizeof(hold)));
      if (grown == nullptr) fatal({"testing::scheduler has no memory to record one more lock"});
      std::copy_n(holds_, count_, grown);
    }
    {
      const spin_guard guard{lock_};
      if (grown != nullptr) std::swap(holds_, grown);
      holds_[count_++] = admitted;
      in_use_.store(true, std::memory_order_relaxed);
    }
    std::free(grown);
  }

  bool leave(const simulation& owner, const void* lock) noexcept {
    const spin_guard guard{lock_};
    hold* found = find(lock, owner.running_task());
    if (found == holds_ + count_) return false;
    *found = holds_[--count_];
    return true;
  }

  void dismiss(const sleeper& leaving) noexcept {
    const spin_guard guard{lock_};
    sleeper** link = &sleepers_;
    while (*link != &leaving) link = &(*link)->next;
    *link = leaving.next;
  }

  // A lock that was never released must not haunt whatever gets its address under the next seed.
  void forget() noexcept {
    const spin_guard guard{lock_};
    count_ = 0;
  }

  std::atomic<bool> in_use_{false};  // Never cleared. It spares other programs the lock.
  spin_lock lock_;                   // Guards the rest, which only the simulation's thread changes.
  hold* holds_ = nullptr;
  std::size_t count_ = 0;
  std::size_t capacity_ = 0;
  sleeper* sleepers_ = nullptr;  // Oldest first.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
