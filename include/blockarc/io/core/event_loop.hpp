// Waiting for descriptors: the event thread, and the workers that take its place under load.
//
// While events are coming, a worker that has nothing to do waits for them itself, and then runs the
// handlers with no wake-up in between. Busy workers take them in passing. When they come in quick
// succession, each gives the workers a short lease, during which the event thread rests: otherwise
// every packet would wake it as well. So a worker that leaves for a long task delays the next event
// by little more than one lease.
#pragma once

#include <blockarc/dispatch/core/runtime.hpp>
#include <blockarc/io/core/watch.hpp>

#include <algorithm>
#include <atomic>
#include <memory>
#include <mutex>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class event_loop final : idle_poller {
 public:
  static constexpr int ready_now = watch_table::ready_now;

  event_loop() noexcept { sigfillset(&signal_mask_); }

  /// To be called before attach(). Throws if the thread cannot be started.
  void ensure_thread() {
    if (started_.load(std::memory_order_relaxed)) return;
    std::unique_lock lock{lock_};
    if (started_.load(std::memory_order_relaxed)) return;
    std::unique_ptr<poller> fresh = make_poller();
    fresh->reserve(0);
    int error = fresh->open();
    if (error == 0) error = start_thread<&serve, thread_role::service>(this);
    if (error == 0) {
      watches_.back_end = std::move(fresh);
      shared_.store(watches_.back_end->keeps_requests(), std::memory_order_relaxed);
      if (watches_.back_end->keeps_requests()) this_runtime().workers.set_poller(this);
    }
    started_.store(error == 0, std::memory_order_relaxed);
    lock.unlock();
    if (error != 0) fail_with(error, "start its event thread");
  }

  /// Returns 0 or an errno value.
  int attach(watch& added) noexcept {
    claimed_watches claimed;
    const std::lock_guard guard{lock_};
    return watches_.attach(added, claimed);
  }

  /// Returns 0, ready_now, or an errno value.
  int arm(watch& attached) noexcept {
    if (watch_table::is_requested(attached)) return watches_.arm(attached);
    const std::lock_guard guard{lock_};
    return watches_.arm(attached);
  }

  /// Afterwards the descriptor may be closed, and the watch is not claimed again.
  void detach(watch& removed) noexcept {
    const std::lock_guard guard{lock_};
    watches_.detach(removed);
  }

  /// Calls `hook(first watch)` as the hooks are called. The descriptor has a watch.
  template <class Hook>
  void with_watches_of(int descriptor, Hook hook) noexcept {
    const std::lock_guard guard{lock_};
    hook(watches_.first_on(descriptor));
  }

  /// For the hooks: whether the thread takes this signal, which it does only while a source wants
  /// it. Workers come and go, so there may be no other thread that does not block it.
  void accept_signal(int number, bool accepted) noexcept {
    accepted ? sigdelset(&signal_mask_, number) : sigaddset(&signal_mask_, number);
    mask_changed_ = true;
    watches_.back_end->interrupt();
  }

  /// After a handler of a pipe or a socket. Workers whose tries keep succeeding are never idle, so
  /// now and then one takes the events here.
  void poll_in_passing() noexcept {
    if (this_thread().as_worker == nullptr || !shared_.load(std::memory_order_relaxed)) return;
    if (clock_now() - last_activity_.load(std::memory_order_relaxed) < lease / 2) return;
    claimed_watches claimed;
    const std::lock_guard guard{lock_};
    if (!worker_inside_) take_ready(claimed);
    note_worker_activity();
  }

  bool wants_worker() noexcept override {
    return clock_now() - last_activity_.load(std::memory_order_relaxed) < lease;
  }

  void poll(deadline until) noexcept override {
    claimed_watches claimed;
    std::unique_lock lock{lock_};
    poller& back_end = *watches_.back_end;
    worker_inside_ = true;
    lock.unlock();
    // Acquire-release, as in interrupt(), which so finds the back end.
    const bool interrupted =
        sleeper_.exchange(sleeper::asleep, std::memory_order_acq_rel) == sleeper::interrupted;
    const nanos span = interrupted ? 0 : (std::max)(until.at - clock_now(until.clock), nanos{0});
    pollfd space[poller::batch];
    const auto reports = back_end.take(space, span);
    sleeper_.exchange(sleeper::awake, std::memory_order_acq_rel);
    lock.lock();
    worker_inside_ = false;
    for (const pollfd& report : reports) watches_.take_report(report, claimed);
    if (!reports.empty()) note_worker_activity();
  }

  void interrupt() noexcept override {
    if (sleeper_.exchange(sleeper::interrupted, std::memory_order_acq_rel) == sleeper::asleep) {
      watches_.back_end->interrupt_worker();
    }
  }

  /// In a forked child, which must not touch the parent's epoll set.
  void close_descriptors() noexcept {
    if (watches_.back_end) watches_.back_end->close();
  }

 private:
  enum class sleeper : unsigned char { awake, asleep, interrupted };

  static constexpr nanos lease = millisecond;

  bool take_ready(claimed_watches& claimed) noexcept {
    pollfd space[poller::batch];
    const auto reports = watches_.back_end->take(space, 0);
    for (const pollfd& report : reports) watches_.take_report(report, claimed);
    return !reports.empty();
  }

  void note_worker_activity() noexcept {
    const nanos now = clock_now();
    const nanos before = last_activity_.load(std::memory_order_relaxed);
    last_activity_.store(now, std::memory_order_relaxed);
    if (now - before >= lease) return;
    lease_ends_ = now + lease;
    if (std::exchange(thread_waiting_, false)) watches_.back_end->interrupt();
  }

  [[noreturn]] static void serve(event_loop& loop) noexcept {
    for (;;) loop.serve_once();
  }

  void serve_once() noexcept {
    claimed_watches claimed;
    std::unique_lock lock{lock_};
    poller& back_end = *watches_.back_end;
    if (std::exchange(mask_changed_, false)) ::pthread_sigmask(SIG_SETMASK, &signal_mask_, nullptr);
    if (const nanos left = lease_ends_ - clock_now(); left > 0) {
      lock.unlock();
      return back_end.rest(left);
    }
    thread_waiting_ = true;
    back_end.wait(lock);
    thread_waiting_ = false;
    if (worker_inside_) {  // It has been woken too, and needs a moment.
      lock.unlock();
      return nap();
    }
    if (take_ready(claimed)) last_activity_.store(clock_now(), std::memory_order_relaxed);
  }

  std::atomic<bool> started_{false};
  std::atomic<bool> shared_{false};  // With the pool's workers.
  std::atomic<sleeper> sleeper_{sleeper::awake};
  std::atomic<nanos> last_activity_{0};  // Changed under the lock.

  std::mutex lock_;  // Guards the rest, and the links of attached watches.
  watch_table watches_;
  bool worker_inside_ = false;   // poll(). Meanwhile nobody else takes reports.
  bool thread_waiting_ = false;  // For the descriptors.
  nanos lease_ends_ = 0;
  sigset_t signal_mask_;
  bool mask_changed_ = false;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
