// The source that counts deliveries of a signal.
#pragma once

#include <blockarc/io/core/watching_source.hpp>

#include <atomic>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// A handler counts the signal on whichever thread takes it, and rings a bell that all signal
/// sources watch. Each source remembers the count that it last reported.
class signal_state final : public watching_source {
 public:
  signal_state(queue_state& queue, int number) : watching_source(queue, POLLIN), number_(number) {
    struct sigaction current{};
    if (number <= 0 || number >= NSIG || number == SIGKILL || number == SIGSTOP ||
        ::sigaction(number, nullptr, &current) != 0) {
      fail_with(EINVAL, "catch signal " + std::to_string(number));
    }
  }

  /// Takes the signal back if the program has come to ignore it. For the queue of an active source.
  void catch_if_ignored() noexcept {
    loop.with_watches_of(descriptor, [&](watch* /*all*/) {
      struct sigaction current{};
      if (::sigaction(number_, nullptr, &current) == 0 && current.sa_handler == SIG_IGN) install();
    });
  }

 protected:
  // The event thread takes the signal only while the handler is the library's.
  void start() override {
    watching_source::start();
    loop.accept_signal(number_);
  }

  void stop() noexcept override {
    loop.decline_signal(number_);
    watching_source::stop();
  }

  int joining() noexcept override {
    doorbell& bell = this_io_runtime().signal_bell;
    if (const int error = bell.open()) return error;
    descriptor = bell.descriptor();
    caught_signal& caught = shared();
    // A release, which the handler's increment pairs with to see the open bell.
    reported_ = caught.deliveries.fetch_add(0, std::memory_order_acq_rel);
    if (!caught.is_installed(number_) && !install()) return errno;
    ++caught.sources;
    return 0;
  }

  void left(watch* /*others*/) noexcept override {
    caught_signal& caught = shared();
    if (--caught.sources == 0) caught.restore(number_);
  }

  void distribute(watch* /*all*/) noexcept override { this_io_runtime().signal_bell.silence(); }
  bool has_news(short /*ready*/) noexcept override { return deliveries() != reported_; }

  std::optional<std::uint64_t> collect() noexcept override {
    const std::size_t now = deliveries();
    const std::size_t count = now - std::exchange(reported_, now);
    return count != 0 ? std::optional<std::uint64_t>(count) : std::nullopt;
  }

 private:
  static_assert(std::atomic<std::size_t>::is_always_lock_free);

  /// Needs the loop's lock. If it fails, `errno` says why.
  bool install() noexcept {
    caught_signal& caught = shared();
    // Saved, then replaced: a fork at any point in between restores the right thing.
    ::sigaction(number_, nullptr, &caught.earlier);
    caught.handler = on_signal;
    struct sigaction counting{};
    counting.sa_handler = on_signal;
    counting.sa_flags = SA_RESTART | SA_ONSTACK;
    sigemptyset(&counting.sa_mask);
    return ::sigaction(number_, &counting, nullptr) == 0;
  }

  static void on_signal(int number) noexcept {
    const int interrupted_errno = errno;
    io_runtime& runtime = this_io_runtime();
    caught_signal& caught = runtime.caught[number];
    if (::getpid() == runtime.process) {
      caught.deliveries.fetch_add(1, std::memory_order_acq_rel);
      runtime.signal_bell.ring();
    } else {
      // A child that has not had its dispositions back yet. The signal comes again on return.
      ::sigaction(number, &caught.earlier, nullptr);
      ::kill(::getpid(), number);
    }
    errno = interrupted_errno;
  }

  [[nodiscard]] caught_signal& shared() const noexcept { return this_io_runtime().caught[number_]; }
  [[nodiscard]] std::size_t deliveries() const noexcept {
    return shared().deliveries.load(std::memory_order_acquire);  // Pairs with the handler.
  }

  const int number_;
  std::size_t reported_ = 0;  // The loop reads it only while armed, and so not during collect().
};

}  // namespace detail

namespace io {

/// The handler gets the number of deliveries since its last call. Every source of a signal sees
/// every delivery. The signal is caught from activate() on; its earlier disposition is back before
/// the cancel handler of its last source runs, unless the program has set another meanwhile.
///
/// Throws std::system_error if there is no such signal, or it cannot be caught.
class signal_source : public dispatch::source {
 public:
  signal_source(const dispatch::queue& target, int number)
      : source(make<detail::signal_state>(detail::handle_access::state(target), number)) {}
};

}  // namespace io
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
