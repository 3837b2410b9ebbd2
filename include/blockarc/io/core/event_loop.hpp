// Waiting for descriptors: the event thread, and the workers that take its place under load.
//
// While events are coming, a worker that has nothing to do waits for them itself, and then runs the
// handlers with no wake-up in between. Busy workers take them in passing. When they come in quick
// succession, the workers hold a short lease, during which the event thread rests: otherwise every
// packet would wake it as well. They renew it by putting off the thread's alarm, so a worker that
// leaves for a long task delays the next event by a lease at most. Once that has happened, there
// are no leases for a while.
//
// Handing the pool the turns of several queues at once makes it wake another worker, which costs
// more than a brief handler does. So while handlers are brief, and one worker keeps up with them,
// it fires the watches of one queue at a time. Nor does a second worker poll before the first is
// due back, or neither would ever go to sleep. The sockets are all read first, so that the replies
// follow each other closely, and a peer need not be woken for each.
#pragma once

#include <blockarc/dispatch/core/runtime.hpp>
#include <blockarc/io/core/watch.hpp>

#include <algorithm>
#include <atomic>
#include <memory>
#include <mutex>
#include <span>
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

  /// Returns 0, ready_now, or an errno value. The owner's handler will run on `queue`.
  int arm(watch& attached, const queue_state* queue) noexcept {
    const std::lock_guard guard{lock_};
    return watches_.arm(attached, queue, leased_);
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

  /// The thread takes the signal until each such call has had its decline_signal(). There may be no
  /// other thread that does not block it.
  void accept_signal(int number) noexcept {
    const std::lock_guard guard{lock_};
    if (signal_users_[number]++ != 0) return;
    sigdelset(&signal_mask_, number);
    announce_mask();
  }

  /// The last call waits for the thread to block the signal, so that it does not go on to take one
  /// that the program keeps pending. Not for ever: the main waker may be waiting for the caller.
  void decline_signal(int number) noexcept {
    std::unique_lock lock{lock_};
    if (--signal_users_[number] != 0) return;
    sigaddset(&signal_mask_, number);
    announce_mask();
    for (const deadline give_up = deadline::in(1000 * millisecond);
         mask_changed_ && !give_up.passed(); lock.lock()) {
      lock.unlock();
      nap();
    }
  }

  /// After a handler of a pipe or a socket. Workers whose tries keep succeeding are never idle, so
  /// now and then one takes the events here.
  void poll_in_passing() noexcept {
    if (this_thread().as_worker == nullptr || !shared_.load(std::memory_order_relaxed)) return;
    // The clock is read only now and then: it costs a fair part of what a brief handler does.
    const unsigned passes = passes_.load(std::memory_order_relaxed) + 1;
    passes_.store(passes, std::memory_order_relaxed);
    if (passes % 8 != 0) return;
    if (clock_now() - last_activity_.load(std::memory_order_relaxed) < quick / 2) return;
    claimed_watches claimed;
    const std::lock_guard guard{lock_};
    if (!worker_inside_) take_ready(claimed);
    note_worker_activity(clock_now(), claimed);
  }

  bool wants_worker() noexcept override {
    const nanos now = clock_now();
    if (now - last_activity_.load(std::memory_order_relaxed) >= quick) return false;
    const worker* const only = only_worker_.load(std::memory_order_relaxed);
    return only == nullptr || only == this_thread().as_worker ||
           now >= due_back_.load(std::memory_order_relaxed);
  }

  void poll(deadline until) noexcept override {
    claimed_watches claimed;
    std::unique_lock lock{lock_};
    nanos now = clock_now();
    lag_ = std::clamp(lag_ + (now - due_back_.load(std::memory_order_relaxed)), nanos{0}, quick);
    if (unfired_.empty()) {
      const bool any = gather(until, lock);
      now = clock_now();
      if (!any) return due_back_.store(now, std::memory_order_relaxed);
    }
    note_worker_activity(now, claimed);
    const bool alone = one_worker_keeps_up();
    const std::size_t taken =
        alone ? claimed.take_for_one_queue(unfired_) : claimed.take_all(unfired_);
    const nanos allowed = static_cast<nanos>(taken) * brief_handler / this_runtime().processors;
    due_back_.store(now + allowed, std::memory_order_relaxed);
    only_worker_.store(alone ? this_thread().as_worker : nullptr, std::memory_order_relaxed);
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

  static constexpr nanos quick = millisecond;  // Events that are closer than this are a load.
  static constexpr nanos lease = 2 * quick;
  static constexpr nanos trust = 3 * quick;  // From one end_trust() to the next, or a lease more.
  // To be divided by the processors: the more there are, the likelier that one is free to help.
  static constexpr nanos brief_handler = 60'000;
  static constexpr nanos longest_spin = 40'000;
  static constexpr unsigned spins_skipped_after_miss = 32;

  [[nodiscard]] bool one_worker_keeps_up() const noexcept { return leased_ && lag_ < quick / 2; }

  /// Waits for reports, and leaves their watches in `unfired_`. Returns whether there were any.
  bool gather(deadline until, std::unique_lock<std::mutex>& lock) noexcept {
    worker_inside_ = true;
    lock.unlock();
    const std::span<const pollfd> reports = await_reports(until);
    lock.lock();
    worker_inside_ = false;
    if (reports.size() == poller::batch) lag_ = quick;
    claimed_watches claimed;
    take_all(reports, claimed);
    if (one_worker_keeps_up() && claimed.has_several_queues()) {
      lock.unlock();
      claimed.read_ahead();
      lock.lock();
    }
    unfired_.take_all(claimed);
    return !reports.empty();
  }

  std::span<const pollfd> await_reports(deadline until) noexcept {
    std::span<const pollfd> reports = spin();
    if (reports.empty()) {
      // Acquire-release, as in interrupt(), which so finds the back end.
      const sleeper before = sleeper_.exchange(sleeper::asleep, std::memory_order_acq_rel);
      const nanos span = before == sleeper::interrupted ? 0 : until.at - clock_now(until.clock);
      reports = watches_.back_end->take(space_, (std::max)(span, nanos{0}));
    }
    sleeper_.exchange(sleeper::awake, std::memory_order_acq_rel);
    return reports;
  }

  // The answer to a reply often comes sooner than a thread can sleep and be woken. If it does not,
  // the peer is slow or needs this processor, and the next waits do without.
  std::span<const pollfd> spin() noexcept {
    if (this_runtime().processors == 1) return {};
    if (spins_to_skip_ != 0) {
      --spins_to_skip_;
      return {};
    }
    for (const deadline give_up = deadline::in(longest_spin); !give_up.passed(); relax(64)) {
      const auto reports = watches_.back_end->take(space_, 0);
      if (!reports.empty() || sleeper_.load(std::memory_order_relaxed) != sleeper::awake) {
        return reports;
      }
    }
    spins_to_skip_ = spins_skipped_after_miss;
    return {};
  }

  void announce_mask() noexcept {
    mask_changed_ = true;
    watches_.back_end->interrupt();
  }

  std::size_t take_all(std::span<const pollfd> reports, claimed_watches& claimed) noexcept {
    for (const pollfd& report : reports) watches_.take_report(report, claimed);
    return reports.size();
  }

  /// Returns whether there were any reports. No worker is inside poll().
  bool take_ready(claimed_watches& claimed) noexcept {
    const std::size_t left_over = claimed.take_all(unfired_);
    return left_over + take_all(watches_.back_end->take(space_, 0), claimed) != 0;
  }

  void note_worker_activity(nanos now, claimed_watches& claimed) noexcept {
    const nanos before = last_activity_.load(std::memory_order_relaxed);
    last_activity_.store(now, std::memory_order_relaxed);
    if (now - before >= quick || now < no_lease_until_ || now + quick < lease_ends_) return;
    lease_ends_ = now + lease;
    leased_ = true;
    watches_.back_end->set_alarm(lease);
    if (now >= trust_ends_) {
      trust_ends_ = now + trust;
      watches_.end_trust(claimed);
    }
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
    if (clock_now() < lease_ends_) {
      lock.unlock();
      return back_end.rest();
    }
    if (std::exchange(leased_, false)) {
      if (!worker_inside_ && take_ready(claimed)) no_lease_until_ = clock_now() + 8 * lease;
      watches_.end_trust(claimed);
      return watches_.end_trust(claimed);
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
  std::atomic<unsigned> passes_{0};  // Roughly, of poll_in_passing().
  unsigned spins_to_skip_ = 0;       // Belongs to the worker in poll().

  // Changed under the lock.
  std::atomic<nanos> last_activity_{0};
  std::atomic<nanos> due_back_{0};  // When brief handlers would be done with the latest reports.
  std::atomic<const worker*> only_worker_{nullptr};  // Who took them, if it keeps up alone.

  std::mutex lock_;  // Guards the rest, and the links of attached watches.
  watch_table watches_;
  bool worker_inside_ = false;   // poll(). Meanwhile nobody else takes reports.
  bool thread_waiting_ = false;  // For the descriptors.
  bool leased_ = false;          // Until the event thread sees the end.
  claimed_watches unfired_;      // Empty unless `leased_`.
  nanos lag_ = 0;                // How far behind `due_back_` the workers have lately been.
  nanos lease_ends_ = 0;
  nanos trust_ends_ = 0;
  nanos no_lease_until_ = 0;
  pollfd space_[poller::batch] = {};  // A worker inside poll() uses it without the lock.
  unsigned signal_users_[NSIG] = {};
  sigset_t signal_mask_;
  bool mask_changed_ = false;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
