// The back ends of the event loop: epoll on Linux, and poll() for any POSIX system.
#pragma once

#include <blockarc/detail/spin_lock.hpp>
#include <blockarc/io/core/system.hpp>

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <mutex>
#include <span>
#include <string_view>
#include <vector>

#ifdef __linux__
#include <sys/epoll.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// All members are called with the event loop's lock. A report may be stale or spurious.
class poller {
 public:
  poller() = default;
  poller(const poller&) = delete;
  poller& operator=(const poller&) = delete;
  virtual ~poller() = default;

  /// Returns 0 or an errno value.
  virtual int open() noexcept { return interruption.open(); }
  virtual void close() noexcept { interruption.close(); }

  /// Ends the current wait, or else the next.
  void interrupt() noexcept { interruption.ring(); }

  /// Makes room for the descriptors below `limit`, so that nothing else has to allocate.
  virtual void reserve(std::size_t /*limit*/) {}

  /// Asks for one report of `events`, in place of any earlier request. Returns 0 or an errno
  /// value: EPERM for a descriptor that is always ready.
  virtual int request(int descriptor, short events) noexcept = 0;
  virtual void forget(int descriptor) noexcept = 0;

  /// Sleeps without the lock. The reports are in `revents`, and valid until the next wait.
  virtual std::span<const pollfd> wait(std::unique_lock<std::mutex>& lock) noexcept = 0;

 protected:
  [[noreturn]] static void lost_descriptor() noexcept {
    fatal({"the program closed the event thread's descriptor"});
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

  std::span<const pollfd> wait(std::unique_lock<std::mutex>& lock) noexcept override {
    if (spare_.capacity() > polled_.capacity()) polled_.swap(spare_);
    polled_.assign(1, {interruption.descriptor(), POLLIN, 0});
    for (std::size_t each = 0; each < wanted_.size(); ++each) {
      if (wanted_[each] != 0) polled_.push_back({static_cast<int>(each), wanted_[each], 0});
    }
    asleep_ = true;
    lock.unlock();
    const int count = ::poll(polled_.data(), static_cast<nfds_t>(polled_.size()), -1);
    if (count < 0 && errno != EINTR) nap();  // The kernel lacks memory, which may pass.
    if ((polled_.front().revents & POLLNVAL) != 0) lost_descriptor();
    if (polled_.front().revents != 0) interruption.silence();
    lock.lock();
    asleep_ = false;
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

class epoll_poller final : public poller {
 public:
  int open() noexcept override {
    if (const int error = poller::open()) return error;
    epoll_.reset(::epoll_create1(EPOLL_CLOEXEC));
    return epoll_ ? request(interruption.descriptor(), POLLIN) : errno;
  }

  void close() noexcept override {
    epoll_.reset();
    poller::close();
  }

  // The kernel is asked whether it knows the descriptor, since closing one unregisters it.
  int request(int descriptor, short events) noexcept override {
    epoll_event wish{};
    wish.events = static_cast<std::uint32_t>(events) | EPOLLONESHOT;
    wish.data.fd = descriptor;
    if (::epoll_ctl(epoll_.get(), EPOLL_CTL_MOD, descriptor, &wish) == 0) return 0;
    if (errno != ENOENT) return errno;
    return ::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, descriptor, &wish) == 0 ? 0 : errno;
  }

  void forget(int descriptor) noexcept override {
    epoll_event unused{};
    ::epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, descriptor, &unused);
  }

  std::span<const pollfd> wait(std::unique_lock<std::mutex>& lock) noexcept override {
    epoll_event events[batch];
    lock.unlock();
    const int count = ::epoll_wait(epoll_.get(), events, batch, -1);
    if (count < 0 && errno != EINTR) lost_descriptor();
    lock.lock();
    std::size_t reports = 0;
    for (int each = 0; each < count; ++each) {
      const int ready = events[each].data.fd;
      if (ready == interruption.descriptor()) {
        interruption.silence();
        request(ready, POLLIN);
      } else {
        reports_[reports++] = {ready, 0, static_cast<short>(events[each].events)};
      }
    }
    return {reports_, reports};
  }

 private:
  static_assert(EPOLLIN == POLLIN && EPOLLOUT == POLLOUT && EPOLLERR == POLLERR &&
                EPOLLHUP == POLLHUP);
  static constexpr int batch = 64;

  owned_descriptor epoll_;
  pollfd reports_[batch]{};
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
