// The source that reports the exit of a process. Linux only.
#pragma once

#include <blockarc/io/core/watching_source.hpp>

#include <cstdint>
#include <optional>
#include <string>

#ifdef __linux__
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {

namespace io {
/// What the handler of a process_source gets.
struct process_event {
  static constexpr std::uint64_t exit = 1;
};
}  // namespace io

#ifdef __linux__

namespace detail {

/// The descriptor is opened at once, since the number may later pass to another process. Without
/// one, the process had been reaped by then, and there is nothing to watch.
///
/// Old kernels, some sandboxes and Valgrind have no such descriptors. A timer then takes its place,
/// and the process is looked at on each tick.
class process_exit_state final : public watching_source {
 public:
  process_exit_state(queue_state& queue, pid_t process)
      : watching_source(queue, POLLIN), number_(process) {
    if (process <= 0) fail_with(EINVAL, "watch process " + std::to_string(process));
    // It is closed on exec.
    descriptor = above_standard_streams(static_cast<int>(::syscall(SYS_pidfd_open, process, 0)));
    ticking_ = descriptor < 0 && (errno == ENOSYS || errno == EPERM || errno == ENODEV);
    if (ticking_) descriptor = open_ticker();
    if (const int error = errno; descriptor < 0 && !means_gone(error)) {
      fail_with(error, "watch process " + std::to_string(process));
    }
    process_.reset(descriptor);
  }

 protected:
  void start() override { process_ ? watching_source::start() : wake(); }

  std::optional<std::uint64_t> collect() noexcept override {
    if (reported_ || (process_ && !has_exited())) return std::nullopt;
    reported_ = true;
    stop();
    return io::process_event::exit;
  }

  void rearm() noexcept override {
    if (process_) watching_source::rearm();
  }

  void stop() noexcept override {
    if (process_) watching_source::stop();
    process_.reset();
  }

 private:
  // A number that only a group or a session still bears gets the same answer as that of a thread.
  [[nodiscard]] bool means_gone(int error) const noexcept {
    if (error != EINVAL && error != ENOENT) return error == ESRCH;
    return ::kill(number_, 0) != 0 && errno == ESRCH;
  }

  static int open_ticker() noexcept {
    const int ticker =
        above_standard_streams(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK));
    itimerspec ticks{};
    ticks.it_value.tv_nsec = 1;
    ticks.it_interval.tv_nsec = 10'000'000;
    if (ticker >= 0) ::timerfd_settime(ticker, 0, &ticks, nullptr);
    return ticker;
  }

  [[nodiscard]] bool has_exited() const noexcept {
    if (!ticking_) return poll_now(descriptor, POLLIN) != 0;
    std::uint64_t ticks = 0;
    if (::read(descriptor, &ticks, sizeof ticks) < 0) return false;
    siginfo_t child{};
    if (::waitid(P_PID, static_cast<id_t>(number_), &child, WEXITED | WNOHANG | WNOWAIT) == 0) {
      return child.si_pid != 0;
    }
    return ::kill(number_, 0) != 0 && errno == ESRCH;
  }

  const pid_t number_;
  bool ticking_ = false;
  owned_descriptor process_;
  bool reported_ = false;
};

}  // namespace detail

namespace io {

/// The handler gets `exit`, once, also if the process has ended already. It is not reaped.
///
/// Throws std::system_error if `process` is not positive.
class process_source : public dispatch::source, public process_event {
 public:
  process_source(const dispatch::queue& target, pid_t process)
      : source(make<detail::process_exit_state>(detail::handle_access::state(target), process)) {}
};

}  // namespace io

#else

namespace io {
struct process_source : detail::linux_only_source, process_event {
  using linux_only_source::linux_only_source;
};
}  // namespace io

#endif

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
