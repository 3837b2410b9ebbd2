// The state machine of a queue.
//
// A queue is a list of items and a readers-writer lock that admits them in order. A barrier is
// admitted alone (`exclusive_`); other items together (`sharers_`), up to `width_`. On a serial
// queue every item is a barrier. After any change, the queue settles, by looking at the front:
//
//   - nothing, if the queue is suspended or that item cannot be admitted yet;
//   - a sync's waiter is admitted on the spot, and its thread woken;
//   - for a task, the queue posts its one turn to its target. Whoever runs that turn holds the
//     target, and admits and runs tasks. Targets end in a global queue, which is the pool, or in
//     the main queue, whose turn the main thread takes.
//
// Tasks arrive through an inbox, with no lock. The turn is always in one of three places:
//
//   LEFT in the inbox, as its token, by a queue with nothing to do; the next submitter posts it
//   POSTED to the target, or on its way there
//   KEPT (`has_turn_`), until a holder leaves or the queue is resumed, and it settles again
//
// A turn promises nothing: a sync may have run the work meanwhile, and the turn then finds none.
//
// The queue is freed once it has no pins, no items, no holder and no turn posted. Its handles
// together hold one pin, and so do each queue that targets it and each timer, source or notify
// that will post to it. So submitting and running work touch no reference count.
//
// `lock_` guards everything that is not atomic or const, and orders each task after those before
// it. It is never held while that of a target is taken, nor while anything is posted or woken.
#pragma once

#include <blockarc/arc/recording.hpp>
#include <blockarc/dispatch/core/runtime.hpp>
#include <blockarc/dispatch/pool/inbox.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class turn_budget;

enum class queue_role : unsigned char { serial, concurrent, global, main };

/// Says whether a task is one that the caller is waiting for.
struct task_filter {
  bool operator()(const task& each) const noexcept { return test(subject, each); }

  bool (*test)(const void* subject, const task& each) noexcept;
  const void* subject;
};

/// A sync in a queue's list. It lives on the stack of the thread that waits.
struct sync_waiter : task {
  explicit sync_waiter(function errand = nullptr) noexcept
      : task(errand, errand != nullptr ? task_kind::errand : task_kind::waiter) {}

  const frame* entered = nullptr;  // The queues below that it holds meanwhile, linked by `target`.

  // Guarded by the queue's lock. A thread that is away, running tasks of the queue's targets, must
  // not come to hold the queue unawares. So its waiter is set aside when its turn comes.
  bool admitted = false;
  bool away = false;
  bool set_aside = false;
  parker wakeup;
};

struct queue_turn : task {
  queue_turn(function body, queue_state* to) noexcept : task(body, task_kind::turn), target(to) {}

  // Its queue has a new target and a new turn. Whoever finds it in a list must not take that
  // queue's lock, since the two queues may have changed places. Set under the lock of its queue.
  std::atomic<bool> disowned{false};
  // Pinned; null for a root queue. It does not change while the turn is POSTED.
  queue_state* target;
};

class queue_state : private queue_turn {
 public:
  static constexpr std::uint32_t any_width = UINT32_MAX;

  /// Has one handle. `to` is null for a root queue.
  queue_state(queue_role role, std::string label, queue_state* to, unsigned priority = 0,
              std::uint32_t width = any_width) noexcept
      : queue_turn(run_turn, to),
        role_(role),
        priority_(priority & 3U),
        born_claimed_(to == nullptr || to->is_root() || to->stamp_.current()),
        width_(width),
        inbox_(turn_),
        label_(std::move(label)) {
    wide = role == queue_role::concurrent;
    if (to != nullptr) to->pin();
  }

  ~queue_state() {
    if (turn_ != this) delete static_cast<spare_turn*>(turn_);
  }

  [[nodiscard]] queue_role role() const noexcept { return role_; }
  [[nodiscard]] const std::string& label() const noexcept { return label_; }
  [[nodiscard]] bool is_root() const noexcept { return role_ >= queue_role::global; }
  [[nodiscard]] unsigned priority() const noexcept { return priority_; }
  [[nodiscard]] std::uint32_t width() const noexcept { return width_; }

  /// Whether a task or a sync with this barrier flag needs the queue to itself.
  [[nodiscard]] bool runs_alone(bool is_barrier) const noexcept {
    return role_ != queue_role::concurrent || is_barrier;
  }

  /// These need the queue's lock or the runtime's graph lock.
  [[nodiscard]] const task* frozen_turn() const noexcept { return turn_; }
  [[nodiscard]] queue_state* frozen_target() const noexcept { return turn_->target; }

  /// Throws usage_error in a forked child, if the parent had used this queue or a target of it.
  void check_usable() {
    if (!stamp_.current()) [[unlikely]] {
      claim_chain();
    }
  }

  /// Takes no lock. The task may run, and free the queue, before this returns.
  void push(task* item) noexcept {
    BLOCKARC_DIAGNOSE(detail::record_enqueued(item, *this);)
    if (role_ == queue_role::global) return this_runtime().post(item, priority_);
    if (task* left = inbox_.push(item)) post(static_cast<queue_turn*>(left));
  }

  [[nodiscard]] std::size_t backlog() noexcept {
    const spin_guard guard{lock_};
    collect();
    return items_.count();
  }

  // queue_lifetime.hpp. The caller has some hold on the queue. Root queues are not counted.
  void pin() noexcept;
  void unpin() noexcept;
  void add_handle() noexcept;
  void drop_handle() noexcept;
  void suspend();
  void resume();
  bool is_held_up() noexcept;
  void set_target(queue_state& to);
  queue_state& pinned_target() noexcept;
  object* specifics(id (*create)() = nullptr);
  void lock_for_fork() noexcept;
  void unlock_after_fork(bool in_child) noexcept;

  // queue_turn.hpp
  std::size_t take_main_turn(std::size_t limit) noexcept;
  void post_main_turn_anew() noexcept;
  [[nodiscard]] bool open_through(const queue_state* host) noexcept;

  // queue_search.hpp
  static bool has_serial_work(task& turn) noexcept;
  static queue_state* find_runnable(task& turn, task_filter awaited) noexcept;
  queue_state* find_kept_out(task_filter awaited) noexcept;
  task* take_for_own_place(task_filter awaited, std::size_t reach) noexcept;
  void run_one_for(sync_waiter& waiter, const frame& host) noexcept;
  void run_one_for(task_filter awaited, const frame& host) noexcept;
  bool admit_holder_of(task_filter awaited) noexcept;

  // queue_entry.hpp
  enum class entry : unsigned char { entered, behind_holder, behind_syncs, behind_tasks };
  const frame* try_enter_directly(bool alone) noexcept;
  entry try_enter(bool alone) noexcept;
  [[nodiscard]] std::uint32_t waiting_syncs() noexcept;
  bool enter_or_enlist(sync_waiter& waiter) noexcept;
  bool withdraw(sync_waiter& waiter) noexcept;
  void leave(bool alone) noexcept;
  void mark_away(sync_waiter& waiter) noexcept;
  void mark_back(sync_waiter& waiter) noexcept;
  bool admit_early(sync_waiter& waiter) noexcept;
  [[nodiscard]] bool has_admitted(const sync_waiter& waiter) noexcept;
  [[nodiscard]] bool waits_for_sharers(const sync_waiter* waiter) noexcept;
  [[nodiscard]] bool needs_thread_for(const sync_waiter& waiter) noexcept;
  [[nodiscard]] bool keeps_work_out() noexcept;

 private:
  /// Stands in for the built-in turn, when retargeting has left that one with the old target.
  struct spare_turn : queue_turn {
    spare_turn(queue_state& owner, queue_state& to) noexcept
        : queue_turn(run_turn, &to), queue(owner) {
      spare = true;
      wide = owner.wide;
    }
    queue_state& queue;
  };

  /// What settling has decided, to be done once the lock is free.
  struct [[nodiscard]] outcome {
    void carry_out() const noexcept;

    task* admitted = nullptr;  // Waiters, linked.
    queue_turn* to_post = nullptr;
    queue_state* to_free = nullptr;
  };

  /// Calls `apply` under the lock, and settles. The queue may be gone afterwards.
  template <class Apply>
  void change(Apply apply) noexcept {
    lock_.lock();
    apply();
    const outcome then = settle();
    lock_.unlock();
    then.carry_out();
  }

  outcome settle() noexcept;
  task_list admit_waiters() noexcept;
  bool admit_sync(bool alone) noexcept;
  void admit_waiter(task& waiter) noexcept;
  static void post(queue_turn* turn) noexcept;
  static void run_turn(task* turn) noexcept;
  static queue_state& owner_of(task& turn) noexcept;
  void take_turn(queue_turn* turn) noexcept;
  void run_tasks(const frame* host, turn_budget& budget) noexcept;
  template <class Look>
  static auto look_down(task& turn, Look look) noexcept;
  queue_state* find_below(task_filter awaited) noexcept;
  bool has_task(task_filter awaited) noexcept;
  bool holds_back(const sync_waiter& waiter, task_filter awaited) noexcept;
  void claim_chain();
  void abandon_in_child() noexcept;
  bool drop_pin() noexcept;
  static void destroy(queue_state* unused) noexcept;

  /// Moves what has arrived to the list.
  void collect() noexcept {
    if (inbox_.has_tasks()) empty_inbox();
  }
  BLOCKARC_NOINLINE void empty_inbox() noexcept {
    items_.append(inbox_.take([this](const task& each) { listed(each); }));
  }

  /// The same, if the list has run dry. Leaving the inbox alone until then keeps it in the
  /// submitter's cache.
  void refill() noexcept {
    if (items_.empty()) collect();
  }

  void listed(const task& item) noexcept { count(item, 1); }
  void delisted(const task& item) noexcept { count(item, UINT32_MAX); }

  void count(const task& item, std::uint32_t step) noexcept {
    if (role_ == queue_role::concurrent) {
      barriers_ += item.barrier ? step : 0;
      turns_ += item.kind == task_kind::turn ? step : 0;
    }
    if (item.kind >= task_kind::waiter) waiters_ += step;
  }

  /// Whether the turn is KEPT now, which it is unless it was POSTED.
  bool keep_turn() noexcept {
    if (!has_turn_) has_turn_ = inbox_.take_token();
    return has_turn_;
  }

  [[nodiscard]] bool is_open() const noexcept { return suspensions_ == 0 && !exclusive_; }

  [[nodiscard]] bool can_admit(bool alone) const noexcept {
    return is_open() && sharers_ < (alone ? 1 : width_);
  }

  [[nodiscard]] bool front_is_admissible() const noexcept {
    return !items_.empty() && can_admit(runs_alone(items_.front()->barrier));
  }

  [[nodiscard]] bool front_is_runnable() const noexcept {
    return front_is_admissible() && items_.front()->kind != task_kind::waiter;
  }

  // With no pin and no holder there is nobody left to submit, so the inbox stays as it is.
  [[nodiscard]] bool unused() const noexcept {
    return pins_.load(std::memory_order_relaxed) == 0 && !exclusive_ && sharers_ == 0 &&
           items_.empty() && (has_turn_ ? !inbox_.has_tasks() : inbox_.has_token());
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

  const queue_role role_;
  const unsigned char priority_ : 2;  // Of a global queue.
  const bool born_claimed_ : 1;       // Its targets needed no claiming when it was made.
  spin_lock lock_;
  bool exclusive_ : 1 = false;
  bool has_turn_ : 1 = false;
  bool readers_unblocked_ : 1 = false;  // Since the list was last searched for them.
  fork_stamp stamp_;
  const std::uint32_t width_;
  std::uint32_t sharers_ = 0;
  std::uint32_t suspensions_ = 0;
  std::uint32_t barriers_ = 0;  // In the list of a concurrent queue.
  std::uint32_t turns_ = 0;     // Likewise.
  std::uint32_t waiters_ = 0;   // Waiters and errands in the list.
  queue_turn* turn_ = this;     // Changed under the graph lock as well, and so is its target.
  task_inbox inbox_;
  task_list items_;
  atomic<std::uint32_t> handles_{1};
  std::atomic<std::uint32_t> pins_{1};  // Goes up without the lock, and down with it.
  id specifics_;
  const std::string label_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
