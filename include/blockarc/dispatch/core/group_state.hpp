// A count of unfinished work, and those who wait for it to reach zero.
//
// The count reaches zero only under the lock, in the same step that takes the waiters, so entering
// again at once cannot make them miss it. While it is above zero the group retains itself.
// Leaving is acquire-release, so that whoever sees zero, with acquire, sees all of the work.
#pragma once

#include <blockarc/dispatch/core/closure_task.hpp>
#include <blockarc/dispatch/core/helping.hpp>

#include <atomic>
#include <cstdint>
#include <mutex>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class group_state : public object {
 public:
  // Counted apart, so that an extra leave() is refused then and there, and not when a task ends.
  static constexpr std::uint64_t automatic = 1;
  static constexpr std::uint64_t manual = std::uint64_t{1} << 32;

  void check_usable() { stamp_.claim("this group or work item"); }

  void enter(std::uint64_t unit = automatic) noexcept {
    if (count_.fetch_add(unit, std::memory_order_relaxed) == 0) retain_object(this);
  }

  /// False if there is no manual entry to match.
  bool leave(std::uint64_t unit = automatic) noexcept {
    std::uint64_t count = count_.load(std::memory_order_relaxed);
    for (;;) {
      if (count < unit) return false;
      BLOCKARC_DETAIL_RACE_POINT();
      if (count == unit
              ? leave_last(count)
              : count_.compare_exchange_weak(count, count - unit, std::memory_order_acq_rel,
                                             std::memory_order_relaxed)) {
        return true;
      }
    }
  }

  /// How many entries have not been left. For reports.
  [[nodiscard]] std::uint64_t entries() const noexcept {
    const std::uint64_t count = count_.load(std::memory_order_relaxed);
    return count / manual + count % manual;
  }

  [[nodiscard]] bool awaits_leave() const noexcept {
    return count_.load(std::memory_order_relaxed) >= manual;
  }

  bool wait(deadline until) {
    if (empty()) return true;
    check_usable();
    const strong<group_state> alive = this;  // The work may destroy the caller's handle.
    sleeper me;
    std::unique_lock lock{lock_};
    if (empty()) return true;
    const std::uint64_t round = round_;
    sleepers_.add(me);
    lock.unlock();
    bool woken = false;
    {
      const scope_exit give_up{[&] { woken = woken || !withdraw(me, round); }};
      const auto test = [](const void* group, const task& item) noexcept {
        return static_cast<const group_state*>(group)->awaits(item);
      };
      // A wait with a deadline ends in any case, and so runs nothing.
      woken = until.never() ? await_tasks(me.wakeup, {test, this}) : sleep_on(me.wakeup, until);
    }
    return woken;
  }

  /// Says that a task of the group is about to go to `queue`, so that join() knows where to look.
  void note_destination(const queue_state& queue) noexcept {
    const priority_set bit = queue.role() == queue_role::global ? 1U << queue.priority() : 0;
    if ((forked_to_.load(std::memory_order_relaxed) & bit) != bit) {
      forked_to_.fetch_or(bit, std::memory_order_relaxed);
    }
  }

  /// enter() and leave() for a task. Workers that run the group's tasks one after another set the
  /// two off against each other, and so do not contend for the count.
  void enter_task() noexcept {
    worker* me = this_thread().as_worker;
    if (me == nullptr || me->unreported.count == 0 || me->unreported.group != this) return enter();
    --me->unreported.count;
  }

  void leave_task() noexcept {
    worker* me = this_thread().as_worker;
    const frame* host = this_thread().innermost_frame;
    // Only a task that the worker itself took returns to where the rest is reported.
    if (me != nullptr && host->outer == nullptr &&
        count_.load(std::memory_order_relaxed) > me->unreported.count + 1) {
      me->unreported = {this, me->unreported.count + 1,
                        [](object* group, std::uint32_t count) noexcept {
                          static_cast<group_state*>(group)->leave(count);
                        }};
    } else {
      leave();
    }
  }

  void join() {
    if (empty()) return;
    check_usable();
    const strong<group_state> alive = this;
    const auto is_ours = [this](const task& item) { return member_task::belongs_to(item, this); };
    // On a stack that is running out it sleeps, and so the recursion goes on in another worker.
    while (helping_scope::fits()) {
      const priority_set among = forked_to_.load(std::memory_order_relaxed);
      // Those that other threads submitted are looked for only among their latest.
      const posted_task found = ensure_runtime().workers.take_task(is_ours, among, 64);
      if (found.item == nullptr) break;
      run_while_waiting(found);
      if (empty()) return;
    }
    wait({});
  }

  /// Delivers `item` once the count is zero.
  void notify(addressed_task* item) noexcept {
    note_notification(*this, item);
    {
      const spin_guard guard{lock_};
      if (!empty()) return notifications_.push(item);
    }
    item->deliver();
  }

 private:
  /// Whether the count stays above zero until `item` has run.
  [[nodiscard]] virtual bool awaits(const task& item) const noexcept {
    return member_task::belongs_to(item, this);
  }

  [[nodiscard]] bool empty() const noexcept { return count_.load(std::memory_order_acquire) == 0; }

  /// False if the count is no longer `count`, which is then updated.
  BLOCKARC_NOINLINE bool leave_last(std::uint64_t& count) noexcept {
    if (stamp_.inherited()) return true;
    std::unique_lock lock{lock_};
    if (!count_.compare_exchange_strong(count, 0, std::memory_order_acq_rel,
                                        std::memory_order_relaxed)) {
      return false;
    }
    ++round_;
    const sleeper_list woken = std::exchange(sleepers_, {});
    task_list due = std::move(notifications_);
    lock.unlock();
    while (!due.empty()) static_cast<addressed_task*>(due.pop())->deliver();
    woken.wake_all();
    release_object(this);
    return true;
  }

  /// False if the count reached zero after all; the notice is then on its way, and is awaited.
  bool withdraw(sleeper& me, std::uint64_t round) noexcept {
    {
      const spin_guard guard{lock_};
      if (round == round_) {
        sleepers_.remove(me);
        return true;
      }
    }
    me.wakeup.park();
    return false;
  }

  atomic<std::uint64_t> count_{0};
  std::atomic<priority_set> forked_to_{0};  // The global queues that have had its tasks.
  fork_stamp stamp_;
  spin_lock lock_;           // Guards the rest.
  std::uint64_t round_ = 0;  // How often the count has reached zero.
  sleeper_list sleepers_;
  task_list notifications_;
};

struct grouped_task : member_task {
  using member_task::member_task;

  [[nodiscard]] auto epilogue() const noexcept {
    return [entered = static_cast<group_state*>(group)] { entered->leave_task(); };
  }
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
