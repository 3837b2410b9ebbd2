// What all sources share: merging events into one handler call at a time, and cancellation.
//
// The state is its own task. `busy_` says that the task is queued or running, or that start() is;
// whoever clears it looks again whether there is something to deliver. So the hooks and the
// handlers of one source never overlap, on a concurrent queue either, and no wake() is lost.
//
//   inactive --start()--> active: [wake() -> collect() -> event handler -> rearm()]*
//   any state --cancel--> stop() (if started) -> cancel handler -> handlers released
#pragma once

#include <blockarc/dispatch/core/closure_task.hpp>
#include <blockarc/dispatch/core/roots.hpp>

#include <cstdint>
#include <mutex>
#include <optional>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class source_state : public object, task {
 public:
  explicit source_state(queue_state& queue) : task(perform), queue_(queue) {
    prepare_to_accept(queue);
    stamp_.renew();
  }

  void check_usable() { stamp_.claim("this source"); }

  void set_event_handler(Block<void(std::uint64_t)> handler, bool takes_value = true,
                         site at = {}) {
    note_submission(this, at);
    change([&] {
      if (!cancelled_) on_event_.swap(handler);
      takes_value_ = takes_value;
    });
  }

  /// One that comes after the cancellation has been delivered still runs.
  void set_cancel_handler(Block<void()> handler) {
    change([&] {
      if (handler) cancellation_delivered_ = false;
      on_cancel_.swap(handler);
    });
  }

  void activate() {
    check_usable();
    {
      const spin_guard guard{lock_};
      if (active_ || busy_ || cancelled_) return;
      busy_ = true;
    }
    bool started = false;
    const scope_exit done{[&] {
      std::unique_lock lock{lock_};
      active_ = started;
      busy_ = false;
      settle(lock);
    }};
    start();
    started = true;
  }

  void suspend() {
    change([&] { ++suspensions_; });
  }

  void resume() {
    bool balanced = false;
    change([&] {
      balanced = suspensions_ != 0;
      if (balanced) --suspensions_;
    });
    if (!balanced) {
      refuse({"unbalanced resume of a source on ", describe(*queue_), ", which is not suspended"});
    }
  }

  void cancel() noexcept {
    if (stamp_.inherited()) return;
    std::unique_lock lock{lock_};
    cancelled_ = true;
    settle(lock);
  }

  [[nodiscard]] bool is_cancelled() {
    check_usable();
    const spin_guard guard{lock_};
    return cancelled_;
  }

  /// Says that collect() may have something. From any thread that holds a reference.
  void wake() noexcept {
    std::unique_lock lock{lock_};
    woken_ = true;
    settle(lock);
  }

 protected:
  /// wake() in two steps, for a caller that has a lock of its own and no reference. If the first
  /// returns true, the source stays alive for the second, which must follow.
  [[nodiscard]] bool begin_wake() noexcept {
    const spin_guard guard{lock_};
    woken_ = true;
    return claim_task();
  }
  void finish_wake() noexcept { queue_->push(this); }

  /// For collect(): whether the handler that is about to be called looks at its argument.
  [[nodiscard]] bool value_is_wanted() const noexcept { return value_is_wanted_; }

  /// Begins to watch. If it throws, the source stays inactive.
  virtual void start() {}
  /// On the queue: takes the handler's argument, or nothing if there turns out to be no event.
  virtual std::optional<std::uint64_t> collect() noexcept = 0;
  /// On the queue, after each collect() and the handler call that followed it.
  virtual void rearm() noexcept {}
  /// On the queue, before the cancel handler: stops watching.
  virtual void stop() noexcept {}

 private:
  template <class Change>
  void change(Change apply) {
    check_usable();
    std::unique_lock lock{lock_};
    apply();
    settle(lock);
  }

  [[nodiscard]] bool has_event() const noexcept {
    return woken_ && active_ && suspensions_ == 0 && on_event_;
  }

  /// Whether there is something to deliver. If so, the caller is to queue the task.
  bool claim_task() noexcept {
    if (busy_ || !(cancelled_ ? !cancellation_delivered_ : has_event())) return false;
    busy_ = true;
    retain_object(this);
    return true;
  }

  /// Unlocks, and queues the task if there is something to deliver.
  void settle(std::unique_lock<spin_lock>& lock) noexcept {
    const bool post = claim_task();
    queue_state& queue = *queue_;
    lock.unlock();
    if (post) queue.push(this);
  }

  static void perform(task* erased) noexcept {
    const strong<source_state> source{adopt, static_cast<source_state*>(erased)};
    if (source->stamp_.inherited()) return;  // Left in the main queue of a forked child.
    note_start(erased);
    {
      const autorelease_pool pool;
      source->deliver();
    }
    std::unique_lock lock{source->lock_};
    source->busy_ = false;
    source->settle(lock);
  }

  void deliver() noexcept {
    std::unique_lock lock{lock_};
    if (cancelled_) {
      cancellation_delivered_ = true;
      const bool started = std::exchange(active_, false);
      const auto event_handler = std::move(on_event_);
      const auto cancel_handler = std::move(on_cancel_);
      lock.unlock();
      if (started) stop();
      if (cancel_handler) run_reporting(cancel_handler);
    } else if (has_event()) {
      woken_ = false;
      value_is_wanted_ = takes_value_;
      const auto handler = on_event_;  // The handler may replace itself.
      lock.unlock();
      if (const auto value = collect()) run_reporting([&] { handler(*value); });
      if (!stamp_.inherited()) rearm();  // The handler may have forked.
    }
  }

  const queue_pin queue_;
  fork_stamp stamp_;
  bool value_is_wanted_ = true;  // The task's own.
  spin_lock lock_;               // Guards the rest.
  bool takes_value_ = true;
  bool active_ = false;
  bool busy_ = false;
  bool woken_ = false;
  bool cancelled_ = false;
  bool cancellation_delivered_ = false;
  std::uint32_t suspensions_ = 0;
  Block<void(std::uint64_t)> on_event_;
  Block<void()> on_cancel_;
};

/// What the handles of a source share: it cancels the source when the last of them goes.
struct source_owner final : object {
  explicit source_owner(strong<source_state> owned) noexcept : state(std::move(owned)) {}
  source_owner(const source_owner&) = delete;
  source_owner& operator=(const source_owner&) = delete;
  ~source_owner() override { state->cancel(); }

  const strong<source_state> state;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
