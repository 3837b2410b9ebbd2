// The wishes to hear that a descriptor is ready, and the table that tells them.
//
//   detached --attach()--> looking --arm()--> armed --report--> told, and its owner is woken
//                           ^   \-------------------report----> told, so that arm() says "look"
//                           \-------------look()--------------/
//
// Being woken only means "look": someone else may have drained or reused the descriptor. Every
// owner asks the system again before it acts, so stale reports need no bookkeeping here.
//
// Arming renews the request to the system, which reports at once if the descriptor is ready. Under
// load a pipe or a socket is armed on trust instead: the former request stands, and reports the
// next change. That misses a file which the program has put behind the descriptor with dup2(), and
// the bytes behind a read that stopped short at urgent data or passed descriptors. So trust only
// puts the request off, in the hope that a report makes it needless: see end_trust().
//
// A watch has no count of its owner, which detaches it before it goes. Waking has two steps, the
// first under the event loop's lock, so that whoever polls never has a last reference to drop.
#pragma once

#include <blockarc/io/core/poller.hpp>

#include <atomic>
#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// It is a part of its owner.
///
/// Several watches may share a descriptor that carries news for each of them, as that of signals
/// does. They override the hooks, which run under the loop's lock, and so call no user code.
class watch {
 public:
  explicit watch(short events) noexcept : events_(events) {}
  watch(const watch&) = delete;
  watch& operator=(const watch&) = delete;

  /// The next watch of the same descriptor. For the hooks.
  [[nodiscard]] watch* neighbour() const noexcept { return next_; }

  int topic = -1;  // Which news on a shared descriptor is for this watch. The hooks' own.

 protected:
  ~watch() = default;

  /// To be called, while not armed, before trying the descriptor. The acquire pairs with a report,
  /// so that the try finds whatever an earlier one was about.
  void look() noexcept { phase_.exchange(phase::looking, std::memory_order_acq_rel); }
  [[nodiscard]] bool is_armed() const noexcept {
    return phase_.load(std::memory_order_relaxed) == phase::armed;
  }

  /// Under the loop's lock. If it returns true, the owner stays alive for fire(), which follows.
  virtual bool claim() noexcept = 0;
  /// May come between claim() and fire(), with no lock held. It submits no task.
  virtual void read_ahead() noexcept {}
  /// With no lock held, on a thread that must run no user code.
  virtual void fire() noexcept = 0;

  /// Sets `descriptor`, if the constructor could not. Returns 0 or an errno value.
  virtual int joining() noexcept { return 0; }
  /// `others` remain on the descriptor.
  virtual void left(watch* /*others*/) noexcept {}
  /// Empties a shared descriptor, on behalf of `all` that are on it.
  virtual void distribute(watch* /*all*/) noexcept {}
  /// Whether there is something for this watch. `ready` is what its descriptor reported, if any.
  virtual bool has_news(short ready) noexcept { return (ready & (events_ | poll_trouble)) != 0; }

  int descriptor = -1;
  /// The owner arms only after look() and a try that left nothing, and the descriptor is a pipe or
  /// a socket, which announce every change. So one request can serve for many waits.
  bool follows_changes = false;

 private:
  friend class watch_table;
  friend class claimed_watches;

  enum class phase : unsigned char { looking, armed, told };

  const short events_;
  bool may_trust_ = false;
  std::atomic<phase> phase_{phase::looking};
  watch* next_ = nullptr;
  watch* next_claimed_ = nullptr;  // Belongs to whoever has claimed it.
  const void* queue_ = nullptr;    // Where its owner's handler runs.
  watch* next_trusting_ = nullptr;
  watch** link_to_trusting_ = nullptr;  // Null unless it is armed on trust.
};

/// Fires them, in order, when it goes. So it is declared before the lock is taken.
class claimed_watches {
 public:
  claimed_watches() noexcept = default;
  claimed_watches(const claimed_watches&) = delete;
  claimed_watches& operator=(const claimed_watches&) = delete;
  ~claimed_watches() {
    while (!empty()) pop().fire();
  }

  [[nodiscard]] bool empty() const noexcept { return first_ == nullptr; }
  [[nodiscard]] bool has_several_queues() const noexcept {
    const watch* each = first_;
    while (each != nullptr && each->queue_ == first_->queue_) each = each->next_claimed_;
    return each != nullptr;
  }

  void claim(watch& told) noexcept {
    if (told.claim()) append(told);
  }

  void read_ahead() noexcept {
    for (watch* each = first_; each != nullptr; each = each->next_claimed_) each->read_ahead();
  }

  /// Takes over the first of `others`, as far as their handlers have one queue. Returns how many.
  std::size_t take_for_one_queue(claimed_watches& others) noexcept {
    const void* const queue = others.empty() ? nullptr : others.first_->queue_;
    std::size_t count = 0;
    for (; !others.empty() && others.first_->queue_ == queue; ++count) append(others.pop());
    return count;
  }

  std::size_t take_all(claimed_watches& others) noexcept {
    std::size_t count = 0;
    for (; !others.empty(); ++count) append(others.pop());
    return count;
  }

 private:
  void append(watch& added) noexcept {
    added.next_claimed_ = nullptr;
    *std::exchange(end_, &added.next_claimed_) = &added;
  }

  watch& pop() noexcept {
    watch& taken = *std::exchange(first_, first_->next_claimed_);
    if (empty()) end_ = &first_;
    return taken;
  }

  watch* first_ = nullptr;
  watch** end_ = &first_;
};

/// Members are called with the event loop's lock, unless they say otherwise.
class watch_table {
 public:
  /// From arm(): the watch has not been armed, since there is something to look at already.
  static constexpr int ready_now = -1;

  /// Returns 0 or an errno value.
  int attach(watch& added, claimed_watches& claimed) noexcept {
    int error = added.joining();
    if (error != 0) return error;
    attempt([&] { make_room(added.descriptor); }, [&] { error = ENOMEM; });
    if (error != 0) {
      added.left(nullptr);  // A descriptor that had no room has no other watch.
      return error;
    }
    // What a shared descriptor holds by now is from before this watch's time.
    added.distribute(first_on(added.descriptor));
    tell({added.descriptor, 0, 0}, claimed);
    added.next_ = std::exchange(first_on(added.descriptor), &added);
    return 0;
  }

  void detach(watch& removed) noexcept {
    watch*& first = first_on(removed.descriptor);
    watch** link = &first;
    while (*link != &removed) link = &(*link)->next_;
    *link = std::exchange(removed.next_, nullptr);
    removed.phase_.store(watch::phase::looking, std::memory_order_relaxed);
    removed.may_trust_ = false;
    unlist(removed);
    removed.left(first);
    if (first == nullptr) return back_end->forget(removed.descriptor);
    if ((wanted_on(removed.descriptor) & removed.events_) == 0) renew_request(removed.descriptor);
  }

  /// Returns 0, ready_now, or an errno value. With `on_trust`, end_trust() is sure to follow.
  int arm(watch& attached, const void* queue, bool on_trust) noexcept {
    const bool told = attached.phase_.load(std::memory_order_relaxed) == watch::phase::told;
    if (attached.follows_changes ? told : attached.has_news(0)) return ready_now;
    attached.queue_ = queue;
    attached.phase_.store(watch::phase::armed, std::memory_order_relaxed);
    if (on_trust && attached.may_trust_) {
      enlist(attached);
      return 0;
    }
    const int error = renew_request(attached.descriptor);
    if (error != 0) attached.phase_.store(watch::phase::looking, std::memory_order_relaxed);
    attached.may_trust_ = error == 0 && attached.follows_changes;
    return error == EPERM ? ready_now : error;
  }

  /// Renews the requests of those that have been armed on trust since before the previous call.
  void end_trust(claimed_watches& claimed) noexcept {
    younger_ = 1 - younger_;
    while (watch* oldest = trusting_[younger_]) {
      unlist(*oldest);
      oldest->may_trust_ = renew_request(oldest->descriptor) == 0;
      if (!oldest->may_trust_) wake(*oldest, claimed);
    }
  }

  void take_report(const pollfd& report, claimed_watches& claimed) noexcept {
    watch* const first = first_on(report.fd);
    if (first == nullptr) return;
    first->distribute(first);
    tell(report, claimed);
    if (!back_end->keeps_requests()) renew_request(report.fd);
  }

  watch*& first_on(int descriptor) noexcept {
    return watches_[static_cast<std::size_t>(descriptor)];
  }

  std::unique_ptr<poller> back_end;  // Set once, before the first attach().

 private:
  void make_room(int descriptor) {
    const auto index = static_cast<std::size_t>(descriptor);
    if (index < watches_.size()) return;
    back_end->reserve(2 * index + 1);
    watches_.resize(2 * index + 1);
  }

  short wanted_on(int descriptor) noexcept {
    int events = 0;
    for (const watch* each = first_on(descriptor); each != nullptr; each = each->next_) {
      if (each->is_armed() || back_end->keeps_requests()) events |= each->events_;
    }
    return static_cast<short>(events);
  }

  int renew_request(int descriptor) noexcept {
    return back_end->request(descriptor, wanted_on(descriptor));
  }

  void tell(const pollfd& report, claimed_watches& claimed) noexcept {
    for (watch* each = first_on(report.fd); each != nullptr; each = each->next_) {
      if (!(each->follows_changes || each->is_armed()) || !each->has_news(report.revents)) continue;
      // The end of input may be behind the next bytes, and will have no report of its own.
      if ((report.revents & (poll_trouble | poll_peer_done)) != 0) each->may_trust_ = false;
      wake(*each, claimed);
    }
  }

  static void wake(watch& told, claimed_watches& claimed) noexcept {
    unlist(told);
    const auto before = told.phase_.exchange(watch::phase::told, std::memory_order_acq_rel);
    if (before == watch::phase::armed) claimed.claim(told);
  }

  void enlist(watch& trusting) noexcept {
    watch*& first = trusting_[younger_];
    watch* const second = std::exchange(first, &trusting);
    trusting.next_trusting_ = second;
    trusting.link_to_trusting_ = &first;
    if (second != nullptr) second->link_to_trusting_ = &trusting.next_trusting_;
  }

  static void unlist(watch& listed) noexcept {
    watch** const link = std::exchange(listed.link_to_trusting_, nullptr);
    if (link == nullptr) return;
    *link = listed.next_trusting_;
    if (*link != nullptr) (*link)->link_to_trusting_ = link;
  }

  std::vector<watch*> watches_;  // By descriptor.
  watch* trusting_[2] = {};
  int younger_ = 0;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
