// A task that can be cancelled and waited for.
//
//   PENDING --run--> STARTED --> finished        Whoever moves it out of PENDING owns the closure,
//      \------cancel-----------> finished        destroys it, and then finishes the item.
//
// The state is its own task and timer entry, so submitting it allocates nothing; the queue or the
// timer has one count of it. It is also a group, entered until the item has finished.
#pragma once

#include <blockarc/dispatch/core/group_state.hpp>
#include <blockarc/dispatch/core/roots.hpp>

#include <atomic>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class work_state final : public group_state, addressed_task, timer_entry {
 public:
  explicit work_state(Block<void()> closure) noexcept
      : addressed_task(perform), timer_entry(on_due), closure_(std::move(closure)) {
    enter();
  }

  /// Counts as the one submission, and gives the task to submit. The item leaves `outer`, if there
  /// is one, when it finishes. Throws usage_error the second time.
  addressed_task* claim(site at, group_state* outer = nullptr) {
    mark_submitted(outer);
    note_submission(this, at);
    retain_object(this);
    return this;
  }

  /// Counts as the one submission, unless `submit` throws. That arranges for a call of run_here().
  template <class Submit>
  void claim_for(Submit submit) {
    mark_submitted(nullptr);
    scope_exit undo{[this] {
      const spin_guard guard{lock_};
      submitted_ = false;
    }};
    submit();
    undo.dismiss();
  }

  /// What the closure throws goes to the caller.
  void run_here() {
    const strong<work_state> alive = this;
    if (!start()) return;
    const scope_exit done{[this] {
      closure_.reset();
      finish();
    }};
    closure_();
  }

  /// The caller holds a handle.
  void submit_at(queue_state& queue, deadline when, site at = {}) {
    prepare_to_accept(queue);
    when = user_deadline(when);
    timer_service& timers = this_runtime().timers(when.clock);
    timers.ensure_thread();
    claim(at)->destination = queue_pin(queue);
    std::unique_lock lock{lock_};
    if (pending_) {
      timers_ = &timers;
      return timers.arm(*this, when.at);
    }
    lock.unlock();
    drop_submission();
  }

  void cancel() {
    check_usable();
    cancelled_.store(true, std::memory_order_release);  // Pairs with is_cancelled().
    // The closure may own the caller's handle.
    const strong<work_state> alive = this;
    if (!start()) return;
    // Not PENDING any more, so `timers_` stays as it is.
    if (timers_ != nullptr && timers_->disarm(*this)) drop_submission();
    closure_.reset();
    finish();
  }

  [[nodiscard]] bool is_cancelled() const noexcept {
    return cancelled_.load(std::memory_order_acquire);
  }

  void add_handle() noexcept { handles_.fetch_add(1, std::memory_order_relaxed); }

  /// An item that nobody can submit any more is finished, so that its notifications do not leak.
  void drop_handle() noexcept {
    // Acquire-release, so that a submission through another handle is seen here.
    if (handles_.fetch_sub(1, std::memory_order_acq_rel) == 1 && !submitted_ && start()) {
      closure_.reset();
      finish();
    }
  }

 private:
  [[nodiscard]] bool awaits(const task& item) const noexcept override { return &item == this; }

  void mark_submitted(group_state* outer) {
    check_usable();
    {
      const spin_guard guard{lock_};
      if (!std::exchange(submitted_, true)) {
        if (outer == nullptr || !pending_) return;
        group = outer;
        outer->enter();
        return;
      }
    }
    refuse({"a work_item can be submitted or run only once"});
  }

  /// Leaves PENDING. False if somebody else has.
  bool start() noexcept {
    const spin_guard guard{lock_};
    return std::exchange(pending_, false);
  }

  void finish() noexcept {
    auto* outer = static_cast<group_state*>(group);
    leave();
    if (outer != nullptr) outer->leave();
  }

  void drop_submission() noexcept {
    destination = {};
    release_object(this);
  }

  static void on_due(timer_entry* entry) noexcept {
    auto* item = static_cast<work_state*>(entry);
    if (!dropping_tasks()) return item->deliver();
    item->cancel();
    item->drop_submission();
  }

  static void perform(task* erased) noexcept {
    const strong<work_state> item{adopt, static_cast<work_state*>(erased)};
    note_start(erased);
    if (!item->start()) return;
    {
      const autorelease_pool pool;
      run_reporting(item->closure_);
      item->closure_.reset();
    }
    item->finish();
  }

  Block<void()> closure_;
  BLOCKARC_DIAGNOSE(task_entry entry_{static_cast<task*>(this), 0};)
  atomic<std::uint32_t> handles_{1};
  atomic<bool> cancelled_{false};
  spin_lock lock_;  // Guards the rest. Taken before a timer's lock.
  bool pending_ = true;
  bool submitted_ = false;
  timer_service* timers_ = nullptr;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
