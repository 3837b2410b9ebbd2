// The state machine of a queue.
//
// A queue is a list of items and a readers-writer lock that admits them in order. A barrier is
// admitted alone (`exclusive_`); other items together (`sharers_`). On a serial queue every item is
// a barrier. After any change, the queue settles, by looking at the front of the list:
//
//   - nothing, if the queue is suspended or that item cannot be admitted yet;
//   - a sync's waiter is admitted on the spot, and its thread woken;
//   - for a task, the queue posts its one turn to its target (`scheduled_`). Whoever runs that turn
//     holds the target, and admits and runs tasks. Targets end in a global queue, which is the
//     pool, or in the main queue, whose turn the main thread takes.
//
// A turn promises nothing: a sync may have run the work meanwhile, and the turn then finds none.
//
// The queue is freed once it has no pins, no items, no holder and no turn posted. Its handles
// together hold one pin, and so do each queue that targets it and each timer, source or notify
// that will post to it. So submitting and running work touch no reference count.
//
// `lock_` guards everything that is not atomic or const, and orders each task after those before
// it. It is never held while that of a target or of the pool is taken, nor while anyone is woken.
#pragma once

#include <blockarc/arc/recording.hpp>
#include <blockarc/dispatch/core/runtime.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <string>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class turn_budget;

enum class queue_role : unsigned char { serial, concurrent, global, main };

/// A sync in a queue's list. It lives on the stack of the thread that waits.
struct sync_waiter : task {
  explicit sync_waiter(function errand = nullptr) noexcept
      : task(errand, errand != nullptr ? task_kind::errand : task_kind::waiter) {}

  // Guarded by the queue's lock. A thread that is away, running tasks of the queue's targets, must
  // not come to hold the queue unawares. So its waiter is set aside when its turn comes.
  bool admitted = false;
  bool away = false;
  bool set_aside = false;
  parker wakeup;
};

class queue_state : private task {
 public:
  /// Has one handle. `target` is null for a root queue.
  queue_state(queue_role role, std::string label, queue_state* target,
              unsigned priority = 0) noexcept
      : task(run_turn, task_kind::turn),
        role_(role),
        priority_(static_cast<unsigned char>(priority)),
        target_(target),
        label_(std::move(label)) {
    if (target != nullptr) target->pin();
  }

  ~queue_state() {
    if (turn_ != this) delete static_cast<spare_turn*>(turn_);
  }

  [[nodiscard]] queue_role role() const noexcept { return role_; }
  [[nodiscard]] const std::string& label() const noexcept { return label_; }
  [[nodiscard]] bool is_root() const noexcept { return role_ >= queue_role::global; }
  [[nodiscard]] unsigned priority() const noexcept { return priority_; }

  /// Whether a task or a sync with this barrier flag needs the queue to itself.
  [[nodiscard]] bool runs_alone(bool is_barrier) const noexcept {
    return role_ != queue_role::concurrent || is_barrier;
  }

  /// Needs the runtime's graph lock.
  [[nodiscard]] queue_state* frozen_target() const noexcept { return target_; }

  /// Throws usage_error in a forked child, if the parent had used this queue or a target of it.
  void check_usable() {
    if (!stamp_.current()) [[unlikely]] {
      claim_chain();
    }
  }

  void push(task* item) noexcept {
    BLOCKARC_DIAGNOSE(detail::record_enqueued(item, *this);)
    if (role_ == queue_role::global) return this_runtime().workers.post(item, priority_);
    lock_.lock();
    enlist(item);
    scheduled_ || exclusive_ ? lock_.unlock() : settle_and_unlock();
  }

  // queue_lifetime.hpp. The caller has some hold on the queue. Root queues are not counted.
  void pin() noexcept;
  void unpin() noexcept;
  void add_handle() noexcept;
  void drop_handle() noexcept;
  void suspend();
  void resume();
  bool is_held_up() noexcept;
  void set_target(queue_state& target);
  queue_state& pinned_target() noexcept;
  object* specifics(id (*create)() = nullptr);
  void lock_for_fork() noexcept;
  void unlock_after_fork(bool in_child) noexcept;

  // queue_turn.hpp
  static bool has_serial_work(task& turn) noexcept;
  void run_one_for(sync_waiter& waiter, const frame& host) noexcept;
  std::size_t take_main_turn(std::size_t limit) noexcept;

  [[nodiscard]] std::size_t backlog() noexcept {
    const spin_guard guard{lock_};
    return items_.count();
  }

  /// Enters, if that needs no wait and the target is a global queue. Returns the target's frame.
  const frame* try_enter_directly(bool alone) noexcept {
    const spin_guard guard{lock_};
    if (target_->role_ != queue_role::global || !admit_sync(alone)) {
      return nullptr;
    }
    return &this_runtime().global_frames[target_->priority_];
  }

  enum class entry : unsigned char { entered, behind_sync, behind_tasks };

  entry try_enter(bool alone) noexcept {
    const spin_guard guard{lock_};
    if (admit_sync(alone)) return entry::entered;
    return exclusive_ && last_entered_by_sync_ ? entry::behind_sync : entry::behind_tasks;
  }

  /// Enters, or lists `waiter` and returns false. Its notice then comes once it is admitted; that
  /// of an errand, once it has run.
  bool enter_or_enlist(sync_waiter& waiter) noexcept {
    lock_.lock();
    const bool entered = waiter.kind == task_kind::waiter && admit_sync(waiter.barrier);
    if (!entered) {
      if (waiters_++ == 0) progress_.line_formed();
      enlist(&waiter);
    }
    settle_and_unlock();
    return entered;
  }

  /// Takes a waiter off the list. False if it has been admitted.
  bool withdraw(sync_waiter& waiter) noexcept {
    lock_.lock();
    const bool listed = !waiter.admitted;
    if (listed) delisted(*items_.extract_first([&](const task& each) { return &each == &waiter; }));
    readers_unblocked_ = true;
    settle_and_unlock();
    return listed;
  }

  void leave(bool alone) noexcept {
    lock_.lock();
    release(alone);
    items_.empty() && !unused() ? lock_.unlock() : settle_and_unlock();
  }

  void mark_away(sync_waiter& waiter) noexcept {
    const spin_guard guard{lock_};
    waiter.away = true;
  }

  /// A waiter that was set aside goes to the front.
  void mark_back(sync_waiter& waiter) noexcept {
    lock_.lock();
    waiter.away = false;
    if (std::exchange(waiter.set_aside, false)) {
      task_list later = std::move(items_);
      ++waiters_;
      enlist(&waiter);
      later.prepend(std::move(items_));
      items_ = std::move(later);
      readers_unblocked_ = true;
    }
    settle_and_unlock();
  }

  /// Admits a waiting reader ahead of the barriers, unless the queue is suspended.
  bool admit_early(sync_waiter& waiter) noexcept {
    {
      const spin_guard guard{lock_};
      if (waiter.admitted || !can_admit(false)) return waiter.admitted;
      admit_waiter(*items_.extract_first([&](const task& each) { return &each == &waiter; }));
    }
    waiter.wakeup.unpark();
    return true;
  }

  /// Whether a holder that came in through `host` may start another task.
  [[nodiscard]] bool open_through(const queue_state* host) noexcept {
    if (stamp_.inherited()) return false;
    const spin_guard guard{lock_};
    return suspensions_ == 0 && target_ == host;
  }

  [[nodiscard]] bool has_admitted(const sync_waiter& waiter) noexcept {
    const spin_guard guard{lock_};
    return waiter.admitted;
  }

  /// Whether `waiter`, or with null a newcomer, has to wait for the sharers to leave.
  [[nodiscard]] bool has_barrier(const sync_waiter* waiter) noexcept {
    const spin_guard guard{lock_};
    if (barriers_ == 0) return false;
    const task* each = items_.front();
    while (!each->barrier && each != waiter) each = each->next;
    return each->barrier;
  }

  /// Whether `waiter` is held up by a task that only lacks a thread.
  [[nodiscard]] bool needs_thread_for(const sync_waiter& waiter) noexcept {
    const spin_guard guard{lock_};
    return !waiter.admitted && !waiter.set_aside && front_is_runnable();
  }

  [[nodiscard]] const wait_progress& progress() const noexcept { return progress_; }

 private:
  /// Stands in for the built-in turn, when retargeting has left that one with the old target.
  struct spare_turn : task {
    explicit spare_turn(queue_state& owner) noexcept
        : task(run_turn, task_kind::turn), queue(owner) {
      spare = true;
    }
    queue_state& queue;
  };

  static void run_turn(task* turn) noexcept;
  void take_turn(task* turn) noexcept;
  void run_tasks_and_unlock(const frame* host, turn_budget& budget) noexcept;
  task_list admit_waiters() noexcept;
  static void post_turn(task* turn, bool serial, queue_state* target) noexcept;
  static queue_state& owner_of(task& turn) noexcept;
  void claim_chain();
  bool drop_pin() noexcept;
  static void destroy(queue_state* unused) noexcept;

  void enlist(task* item) noexcept {
    if (role_ == queue_role::concurrent) {
      barriers_ += item->barrier ? 1 : 0;
      turns_ += item->kind == task_kind::turn ? 1 : 0;
    }
    items_.push(item);
  }

  void delisted(const task& item) noexcept {
    if (role_ == queue_role::concurrent) {
      barriers_ -= item.barrier ? 1 : 0;
      turns_ -= item.kind == task_kind::turn ? 1 : 0;
    }
    if (item.kind >= task_kind::waiter) --waiters_;
  }

  [[nodiscard]] bool can_admit(bool alone) const noexcept {
    return suspensions_ == 0 && !exclusive_ && (!alone || sharers_ == 0);
  }

  [[nodiscard]] bool front_is_admissible() const noexcept {
    return !items_.empty() && can_admit(runs_alone(items_.front()->barrier));
  }

  [[nodiscard]] bool front_is_runnable() const noexcept {
    return front_is_admissible() && items_.front()->kind != task_kind::waiter;
  }

  [[nodiscard]] bool unused() const noexcept {
    return pins_.load(std::memory_order_relaxed) == 0 && items_.empty() && !scheduled_ &&
           !exclusive_ && sharers_ == 0;
  }

  void acquire(bool alone) noexcept {
    if (alone) {
      exclusive_ = true;
    } else {
      ++sharers_;
    }
  }

  void release(bool alone) noexcept {
    if (alone) {
      exclusive_ = false;
      readers_unblocked_ = true;
    } else {
      --sharers_;
    }
  }

  // A reader has to wait only for barriers, not for earlier readers to start.
  bool admit_sync(bool alone) noexcept {
    if (!can_admit(alone) || (alone ? !items_.empty() : barriers_ != 0)) return false;
    acquire(alone);
    last_entered_by_sync_ = alone;
    return true;
  }

  void admit_waiter(task& waiter) noexcept {
    delisted(waiter);
    acquire(waiter.barrier);
    last_entered_by_sync_ = true;
    static_cast<sync_waiter&>(waiter).admitted = true;
    progress_.wait_completed();
  }

  /// Acts on the front of the list. May free the queue.
  void settle_and_unlock() noexcept;

  const queue_role role_;
  const unsigned char priority_;  // Of a global queue.
  spin_lock lock_;
  bool exclusive_ = false;
  bool last_entered_by_sync_ = false;
  bool readers_unblocked_ = false;  // Since the list was last searched for them.
  bool scheduled_ = false;
  fork_stamp stamp_;
  std::uint32_t sharers_ = 0;
  std::uint32_t suspensions_ = 0;
  std::uint32_t barriers_ = 0;  // In the list of a concurrent queue.
  std::uint32_t turns_ = 0;     // Likewise.
  std::uint32_t waiters_ = 0;   // Waiters and errands in the list.
  wait_progress progress_;
  task_list items_;
  task* turn_ = this;
  queue_state* target_;  // Pinned. Changed under the graph lock as well.
  std::atomic<std::uint32_t> handles_{1};
  std::atomic<std::uint32_t> pins_{1};  // Goes up without the lock, and down with it.
  id specifics_;
  const std::string label_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
