// The back ends of the event loop: epoll on Linux, and poll() for any POSIX system.
#pragma once

#include <blockarc/detail/deadline.hpp>
#include <blockarc/detail/spin_lock.hpp>
#include <blockarc/io/core/system.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <memory>
#include <mutex>
#include <span>
#include <string_view>
#include <vector>

#ifdef __linux__
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// A report may be stale or spurious. Members are called with the event loop's lock, unless they
/// say otherwise.
class poller {
 public:
  static constexpr std::size_t batch = 128;

  poller() = default;
  poller(const poller&) = delete;
  poller& operator=(const poller&) = delete;
  virtual ~poller() = default;

  /// Returns 0 or an errno value.
  virtual int open() noexcept { return interruption.open(); }
  virtual void close() noexcept { interruption.close(); }

  /// Makes room for the descriptors below `limit`, so that nothing else has to allocate.
  virtual void reserve(std::size_t /*limit*/) {}

  /// Whether a request outlasts its first report, and then reports each change. Such a back end can
  /// also be waited in by a worker. Needs no lock.
  [[nodiscard]] virtual bool keeps_requests() const noexcept { return false; }

  /// Asks for a report once one of `events` holds, in place of any earlier request. Returns 0 or an
  /// errno value: EPERM for a descriptor that is always ready.
  virtual int request(int descriptor, short events) noexcept = 0;
  virtual void forget(int descriptor) noexcept = 0;

  /// For the event thread: sleeps without the lock, until take() may have something.
  virtual void wait(std::unique_lock<std::mutex>& lock) noexcept = 0;
  /// The same, but until the alarm, deaf to the descriptors, and with no lock held.
  virtual void rest() noexcept {}
  /// In place of any earlier one, also if that has rung. `span` is less than a second.
  virtual void set_alarm(nanos /*span*/) noexcept {}
  /// Ends the event thread's current sleep, or else its next.
  void interrupt() noexcept { interruption.ring(); }

  /// Gives the reports, in `revents`. They are in `space`, or valid until the next wait(). A worker
  /// calls this without the lock, and sleeps here for up to `span`.
  virtual std::span<const pollfd> take(std::span<pollfd, batch> space, nanos span) noexcept = 0;
  /// Ends the current take(), or else the next. Needs no lock.
  virtual void interrupt_worker() noexcept {}

 protected:
  [[noreturn]] static void lost_descriptor() noexcept {
    fatal({"the program closed the event thread's descriptor"});
  }

  /// After a poll() that had the interruption first.
  void check_sleep(int count, const pollfd& first) const noexcept {
    if (count < 0 && errno != EINTR) nap();  // The kernel lacks memory, which may pass.
    if ((first.revents & POLLNVAL) != 0) lost_descriptor();
    if (first.revents != 0) interruption.silence();
  }

  doorbell interruption;
};

class portable_poller final : public poller {
 public:
  void reserve(std::size_t limit) override {
    spare_.reserve(limit + 1);
    wanted_.resize(limit);
  }

  int request(int descriptor, short events) noexcept override {
    const short before = std::exchange(wanted_[static_cast<std::size_t>(descriptor)], events);
    // Also if nothing seems new: the number may stand for another file by now.
    if ((before != 0 || events != 0) && std::exchange(asleep_, false)) interrupt();
    return 0;
  }

  // A sleeping poll() keeps the file open, so it is woken for this too.
  void forget(int descriptor) noexcept override { request(descriptor, 0); }

  void wait(std::unique_lock<std::mutex>& lock) noexcept override {
    if (spare_.capacity() > polled_.capacity()) polled_.swap(spare_);
    polled_.assign(1, {interruption.descriptor(), POLLIN, 0});
    for (std::size_t each = 0; each < wanted_.size(); ++each) {
      if (wanted_[each] != 0) polled_.push_back({static_cast<int>(each), wanted_[each], 0});
    }
    asleep_ = true;
    lock.unlock();
    const int count = ::poll(polled_.data(), static_cast<nfds_t>(polled_.size()), -1);
    check_sleep(count, polled_.front());
    lock.lock();
    asleep_ = false;
  }

  std::span<const pollfd> take(std::span<pollfd, batch> /*space*/,
                               nanos /*span*/) noexcept override {
    std::size_t reports = 0;
    for (const pollfd each : std::span(polled_).subspan(1)) {
      if (each.revents == 0) continue;
      wanted_[static_cast<std::size_t>(each.fd)] = 0;
      polled_[reports++] = each;
    }
    return {polled_.data(), reports};
  }

 private:
  bool asleep_ = false;
  std::vector<short> wanted_;   // By descriptor.
  std::vector<pollfd> polled_;  // The event thread's own, which it uses without the lock.
  std::vector<pollfd> spare_;   // Takes the place of `polled_` when that has to grow.
};

#ifdef __linux__

/// The event thread sleeps on the set from outside, where it takes nothing. So it cannot rob a
/// worker that is inside of an event, or of its interruption.
class epoll_poller final : public poller {
 public:
  int open() noexcept override {
    if (const int error = poller::open()) return error;
    const int set = above_standard_streams(::epoll_create1(EPOLL_CLOEXEC));
    if (set < 0) return errno;
    epoll_.reset(set);
    const int bell = above_standard_streams(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    if (bell < 0) return errno;
    worker_bell_.reset(bell);
    const int alarm = above_standard_streams(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC));
    if (alarm < 0) return errno;
    alarm_.reset(alarm);
    return request(bell, POLLIN);
  }

  void close() noexcept override {
    alarm_.reset();
    worker_bell_.reset();
    epoll_.reset();
    poller::close();
  }

  [[nodiscard]] bool keeps_requests() const noexcept override { return true; }

  // The kernel is asked whether it knows the descriptor, since closing one unregisters it.
  int request(int descriptor, short events) noexcept override {
    const int error = control(EPOLL_CTL_MOD, descriptor, events);
    return error == ENOENT ? control(EPOLL_CTL_ADD, descriptor, events) : error;
  }

  void forget(int descriptor) noexcept override { control(EPOLL_CTL_DEL, descriptor, 0); }

  void wait(std::unique_lock<std::mutex>& lock) noexcept override {
    pollfd both[] = {{interruption.descriptor(), POLLIN, 0}, {epoll_.get(), POLLIN, 0}};
    lock.unlock();
    const int count = ::poll(both, 2, -1);
    check_sleep(count, both[0]);
    lock.lock();
  }

  void rest() noexcept override {
    pollfd both[] = {{interruption.descriptor(), POLLIN, 0}, {alarm_.get(), POLLIN, 0}};
    const int count = ::poll(both, 2, -1);
    check_sleep(count, both[0]);
  }

  void set_alarm(nanos span) noexcept override {
    itimerspec when{};
    when.it_value.tv_nsec = static_cast<long>(span);
    if (::timerfd_settime(alarm_.get(), 0, &when, nullptr) != 0) lost_descriptor();
  }

  std::span<const pollfd> take(std::span<pollfd, batch> space, nanos span) noexcept override {
    epoll_event events[batch];
    const int count = ::epoll_wait(epoll_.get(), events, batch, in_milliseconds(span));
    if (count < 0 && errno != EINTR) lost_descriptor();
    std::size_t reports = 0;
    for (int each = 0; each < count; ++each) {
      const int ready = events[each].data.fd;
      if (ready == worker_bell_.get()) continue;
      space[reports++] = {ready, 0, static_cast<short>(events[each].events)};
    }
    return space.first(reports);
  }

  // Each write is a change, so the counter is never read.
  void interrupt_worker() noexcept override { ::eventfd_write(worker_bell_.get(), 1); }

 private:
  static_assert(EPOLLIN == POLLIN && EPOLLOUT == POLLOUT && EPOLLERR == POLLERR &&
                EPOLLHUP == POLLHUP);

  // A program may close the descriptor of an idle channel, which only later leaves the set. That is
  // harmless, whatever the number means by then, but epoll_ctl() would count as a use of the file.
  int control(int action, int descriptor, short events) noexcept {
    epoll_event wish{};
    wish.events = static_cast<std::uint32_t>(events) | EPOLLET;
    if ((events & POLLIN) != 0) wish.events |= EPOLLRDHUP;
    wish.data.fd = descriptor;
    return ::syscall(SYS_epoll_ctl, epoll_.get(), action, descriptor, &wish) == 0 ? 0 : errno;
  }

  static int in_milliseconds(nanos span) noexcept {
    const nanos rounded_up = saturating_add(span, millisecond - 1) / millisecond;
    return rounded_up <= INT32_MAX ? static_cast<int>(rounded_up) : -1;
  }

  owned_descriptor epoll_;
  owned_descriptor worker_bell_;
  owned_descriptor alarm_;
};

#endif

/// The best that the system has, unless the environment says BLOCKARC_IO_BACKEND=poll.
inline std::unique_ptr<poller> make_poller() {
#ifdef __linux__
  const char* choice = std::getenv("BLOCKARC_IO_BACKEND");
  if (choice == nullptr || std::string_view(choice) != "poll") {
    return std::make_unique<epoll_poller>();
  }
#endif
  return std::make_unique<portable_poller>();
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
