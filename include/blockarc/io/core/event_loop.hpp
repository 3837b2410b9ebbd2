// The one thread that waits for descriptors, and tells their watches.
//
//   detached --attach()--> attached --arm()--> armed --ready--> attached, and fire() is called
//
// A firing only means "look": it may come late, even after detach(), or for a descriptor that
// someone else has drained or reused. Every owner asks the system again before it acts, so stale
// reports need no bookkeeping here. An attached watch has a count of its owner, and so has a
// firing.
#pragma once

#include <blockarc/arc/strong.hpp>
#include <blockarc/detail/threads.hpp>
#include <blockarc/io/core/poller.hpp>

#include <atomic>
#include <cstddef>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// A wish to hear that a descriptor is ready. It is a part of its owner.
///
/// Several watches may share a descriptor that carries news for each of them, as that of signals
/// does. They override the hooks, which run under the loop's lock, and so call no user code.
class watch {
 public:
  watch(const object& owner, short events) noexcept : owner_(owner), events_(events) {}
  watch(const watch&) = delete;
  watch& operator=(const watch&) = delete;

  /// The next watch of the same descriptor. For the hooks.
  [[nodiscard]] watch* neighbour() const noexcept { return next_; }

  int topic = -1;  // Which news on a shared descriptor is for this watch. The hooks' own.

 protected:
  ~watch() = default;

  /// On the event thread, with no lock held.
  virtual void fire() noexcept = 0;

  /// Sets `descriptor`, if the constructor could not. Returns 0 or an errno value.
  virtual int joining() noexcept { return 0; }
  /// `others` remain on the descriptor.
  virtual void left(watch* /*others*/) noexcept {}
  /// For the first watch of a ready descriptor: reads it, on behalf of all.
  virtual void distribute() noexcept {}
  /// Whether there is something for this watch. `ready` is what its descriptor reported, if any.
  virtual bool has_news(short ready) noexcept { return (ready & (events_ | poll_trouble)) != 0; }

  int descriptor = -1;

 private:
  friend class event_loop;

  const object& owner_;
  const short events_;
  bool armed_ = false;
  watch* next_ = nullptr;
  watch* next_fired_ = nullptr;  // The event thread's own.
};

class event_loop {
 public:
  /// From arm(): the watch has not been armed, since there is something to look at already.
  static constexpr int ready_now = -1;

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
    if (error == 0) poller_ = std::move(fresh);
    started_.store(error == 0, std::memory_order_relaxed);
    lock.unlock();
    if (error != 0) fail_with(error, "start its event thread");
  }

  /// Returns 0 or an errno value.
  int attach(watch& added) noexcept {
    const std::lock_guard guard{lock_};
    int error = added.joining();
    if (error != 0) return error;
    attempt([&] { make_room(added.descriptor); }, [&] { error = ENOMEM; });
    if (error != 0) {
      added.left(nullptr);  // A descriptor that had no room has no other watch.
      return error;
    }
    retain_object(&added.owner_);
    added.next_ = std::exchange(first_on(added.descriptor), &added);
    return 0;
  }

  /// Returns 0, ready_now, or an errno value.
  int arm(watch& attached) noexcept {
    const std::lock_guard guard{lock_};
    if (attached.has_news(0)) return ready_now;
    attached.armed_ = true;
    const int error = renew_request(attached.descriptor);
    if (error != 0) attached.armed_ = false;
    return error == EPERM ? ready_now : error;
  }

  /// Afterwards the descriptor may be closed. The caller has a count of the owner.
  void detach(watch& removed) noexcept {
    {
      const std::lock_guard guard{lock_};
      watch*& first = first_on(removed.descriptor);
      watch** link = &first;
      while (*link != &removed) link = &(*link)->next_;
      *link = std::exchange(removed.next_, nullptr);
      removed.armed_ = false;
      removed.left(first);
      if (first == nullptr) poller_->forget(removed.descriptor);
    }
    release_object(&removed.owner_);
  }

  /// For the hooks: whether the thread takes this signal, which it does only while a source wants
  /// it. Workers come and go, so there may be no other thread that does not block it.
  void accept_signal(int number, bool accepted) noexcept {
    accepted ? sigdelset(&signal_mask_, number) : sigaddset(&signal_mask_, number);
    mask_changed_ = true;
    poller_->interrupt();
  }

  /// In a forked child, which must not touch the parent's epoll set.
  void close_descriptors() noexcept {
    if (poller_) poller_->close();
  }

 private:
  watch*& first_on(int descriptor) noexcept {
    return watches_[static_cast<std::size_t>(descriptor)];
  }

  void make_room(int descriptor) {
    const auto index = static_cast<std::size_t>(descriptor);
    if (index < watches_.size()) return;
    poller_->reserve(2 * index + 1);
    watches_.resize(2 * index + 1);
  }

  int renew_request(int descriptor) noexcept {
    int events = 0;
    for (const watch* each = first_on(descriptor); each != nullptr; each = each->next_) {
      if (each->armed_) events |= each->events_;
    }
    return events != 0 ? poller_->request(descriptor, static_cast<short>(events)) : 0;
  }

  /// Disarms the watches that `report` concerns, and adds them to `fired`.
  void take_report(const pollfd& report, watch*& fired) noexcept {
    watch* const first = first_on(report.fd);
    if (first == nullptr) return;
    const auto take = [&](bool all) {
      for (watch* each = first; each != nullptr; each = each->next_) {
        if (!each->armed_ || !(all || each->has_news(report.revents))) continue;
        each->armed_ = false;
        retain_object(&each->owner_);
        each->next_fired_ = std::exchange(fired, each);
      }
    };
    first->distribute();
    take(false);
    // If the others cannot go on waiting, each finds out why for itself.
    if (renew_request(report.fd) != 0) take(true);
  }

  [[noreturn]] static void serve(event_loop& loop) noexcept {
    for (;;) {
      watch* fired = nullptr;
      {
        std::unique_lock lock{loop.lock_};
        if (std::exchange(loop.mask_changed_, false)) {
          ::pthread_sigmask(SIG_SETMASK, &loop.signal_mask_, nullptr);
        }
        for (const pollfd& report : loop.poller_->wait(lock)) loop.take_report(report, fired);
      }
      while (fired != nullptr) {
        watch& each = *std::exchange(fired, fired->next_fired_);
        each.fire();
        release_object(&each.owner_);
      }
    }
  }

  std::atomic<bool> started_{false};
  std::mutex lock_;  // Guards the rest, and the private fields of attached watches.
  std::unique_ptr<poller> poller_;
  sigset_t signal_mask_;
  bool mask_changed_ = false;
  std::vector<watch*> watches_;  // By descriptor.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
