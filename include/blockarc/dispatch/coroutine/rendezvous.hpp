// Where a coroutine waits for a number of arrivals: tasks that end, a handler's call, a timer.
//
// The last to arrive resumes the waiter on its home queue: in place, if it is a task that has ended
// on that queue, and otherwise by posting the rendezvous, which is its own task. So nothing is
// allocated after the wait has begun, and the way back cannot fail. Whoever is not last must not
// touch it again. Arriving is acquire-release, so that the waiter sees what each of them did.
//
// A testing::scheduler that dies drops resumptions, and those coroutines are *abandoned*. That
// counts as their arrival, and abandons their waiter in turn. The outermost one is destroyed if
// nobody owns it, and takes the frames of the others along.
#pragma once

#include <blockarc/detail/atomic.hpp>
#include <blockarc/dispatch/core/helping.hpp>
#include <blockarc/dispatch/coroutine/promise.hpp>
#include <blockarc/dispatch/queue.hpp>

#include <coroutine>
#include <cstddef>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The current queue; null on a thread that has none.
inline queue_state* queue_here() {
  const frame* current = current_frame();
  return current != nullptr ? current->queue : nullptr;
}

/// Where a coroutine goes on that is to come back to `home`.
inline queue_state& or_global(queue_state* home) {
  return home != nullptr ? *home : handle_access::state(dispatch::queue::global());
}

/// A thread in task::get(), which waits in a coroutine's place.
struct blocked_caller {
  /// Whether no other task can start on `queue` meanwhile.
  [[nodiscard]] bool blocks(const queue_state& queue) const noexcept {
    if (blocks_main && queue.role() == queue_role::main) return true;
    const frame* held = find_frame(frames, queue);
    return held != nullptr && (held->exclusive || queue.width() == 1);
  }

  /// Where no other thread could, it resumes `awaited` and the tasks under it meanwhile.
  void wait_for(const promise_base& awaited) {
    const auto test = [](const void* family, const task& item) noexcept {
      return member_task::belongs_to(item, static_cast<const object*>(family));
    };
    while (!await_tasks(wakeup, {test, family_of(&awaited)})) {
    }
  }

  const frame* frames = this_thread().innermost_frame;
  bool blocks_main = !is_simulated() && on_main_thread();
  parker wakeup;
};

class rendezvous : addressed_task {
 public:
  explicit rendezvous(blocked_caller* caller = nullptr, site at = {}) noexcept
      : addressed_task(perform), caller_(caller), at_(at) {}

  /// Begins the wait. In the library's own tasks, `at` is left to be where the program awaited
  /// them.
  void expect(std::size_t arrivals, resumable waiter, site at = {},
              queue_state* home = queue_here()) {
    destination = queue_pin(or_global(home));
    group = family_of(waiter.promise);
    waiter_ = waiter;
    home_ = home;
    const rendezvous* outer = waiter.promise != nullptr ? waiter.promise->joined : nullptr;
    at_ = at.file == nullptr && outer != nullptr ? outer->at_ : at;
    missing_.store(arrivals, std::memory_order_relaxed);
  }

  /// Where the program awaits this.
  [[nodiscard]] site place() const noexcept { return at_; }

  /// Makes the end of a task that has not started one of the arrivals. The caller is to start it.
  resumable enlist(promise_base& child) noexcept {
    if (waiter_.promise != nullptr) child.root = waiter_.promise->root;
    child.joined = this;
    child.in_flight = true;
    return {child.self, &child};
  }

  /// The arrival of the waiter itself, once it has set the others going. Whether it has to suspend.
  bool arrive_as_waiter() noexcept { return !arrive(); }

  /// An arrival that never resumes the waiter in place.
  void arrive_and_post() noexcept {
    if (arrive()) post();
  }

  /// An arrival after which the waiter is not to be resumed.
  void give_up() noexcept {
    abandoned_.store(true, std::memory_order_relaxed);
    arrive();
  }

  /// Lets go of the home queue, in a rendezvous that outlives the wait.
  void close() noexcept { destination = {}; }

  /// For a task that has reached its final suspension.
  BLOCKARC_NOINLINE static void finish(promise_base& ended) noexcept {
    ended.in_flight = false;
    rendezvous* joined = ended.joined;
    if (joined == nullptr) return ended.self.destroy();
    if (joined->caller_ != nullptr) return joined->caller_->wakeup.unpark();
    if (!joined->arrive()) return;
    if (queue_here() != joined->home_) return joined->post();
    if (!trampoline::leave(ended, joined->waiter_)) trampoline::run(joined->waiter_);
  }

  /// Does nothing to a coroutine of another library's type, which has an owner.
  BLOCKARC_COLD static void abandon(promise_base* suspended) noexcept {
    if (suspended == nullptr) return;
    suspended->in_flight = false;
    if (suspended->joined == nullptr) return suspended->self.destroy();
    if (suspended->joined->caller_ == nullptr) suspended->joined->give_up();
  }

  /// Throws deadlock_error if the thread that waits for `mover` in get() keeps `target`, or
  /// one of its targets, from running.
  static void check_reachable(resumable mover, queue_state& target) {
    const rendezvous* outermost = mover.promise != nullptr ? mover.promise->root->joined : nullptr;
    const blocked_caller* caller = outermost != nullptr ? outermost->caller_ : nullptr;
    if (caller == nullptr) return;
    queue_pin each{target};
    while (!caller->blocks(*each)) {
      if (each->is_root()) return;
      each = queue_pin(adopt, each->pinned_target());
    }
    refuse<dispatch::deadlock_error>({"deadlock: co_await on ", describe(target),
                                      ", while the caller of this task's get() holds ",
                                      describe(*each)});
  }

 private:
  /// Whether the caller is to resume the waiter.
  bool arrive() noexcept {
    BLOCKARC_DETAIL_RACE_POINT();
    if (missing_.fetch_sub(1, std::memory_order_acq_rel) != 1) return false;
    if (!abandoned_.load(std::memory_order_relaxed)) return true;
    abandon(waiter_.promise);
    return false;
  }

  void post() noexcept {
    // The wait has been accepted: with no worker to be had now, it stays queued for the next.
    attempt([this] { prepare_to_accept(*destination); }, [] {});
    note_submission(this, at_);
    deliver();
  }

  static void perform(task* erased) noexcept {
    note_start(erased);
    const resumable waiter = static_cast<rendezvous*>(erased)->waiter_;
    const autorelease_pool pool;
    dropping_tasks() ? abandon(waiter.promise) : static_cast<void>(trampoline::run(waiter));
  }

  blocked_caller* const caller_;
  site at_;
  resumable waiter_;
  queue_state* home_ = nullptr;
  atomic<std::size_t> missing_{0};
  atomic<bool> abandoned_{false};  // Ordered by `missing_`.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
