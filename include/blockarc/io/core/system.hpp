// The POSIX calls that the I/O layer uses, with their differences between systems ironed out.
#pragma once

#include <blockarc/detail/errors.hpp>

#if !BLOCKARC_DETAIL_POSIX
#error "<blockarc/io.hpp> needs a POSIX system"
#endif

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <ctime>
#include <new>
#include <string>
#include <system_error>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline std::error_code to_error_code(int error) noexcept {
  return error != 0 ? std::error_code(error, std::generic_category()) : std::error_code();
}

[[noreturn]] BLOCKARC_COLD inline void fail_with(int error, const std::string& what) {
  if (error == ENOMEM) fail(std::bad_alloc());
  fail(std::system_error(to_error_code(error), "blockarc cannot " + what));
}

/// Repeats a system call for as long as signals interrupt it.
template <class Call>
auto uninterrupted(Call call) noexcept {
  for (;;) {
    const auto result = call();
    if (result != -1 || errno != EINTR) return result;
  }
}

inline bool would_block(int error) noexcept { return error == EAGAIN || error == EWOULDBLOCK; }

class owned_descriptor {
 public:
  owned_descriptor() noexcept = default;
  explicit owned_descriptor(int number) noexcept : number_(number) {}
  owned_descriptor(const owned_descriptor&) = delete;
  owned_descriptor& operator=(const owned_descriptor&) = delete;
  ~owned_descriptor() { reset(); }

  [[nodiscard]] int get() const noexcept { return number_; }
  explicit operator bool() const noexcept { return number_ >= 0; }

  /// Returns the error of close(). That is not repeated after EINTR: the descriptor is gone.
  int reset(int replacement = -1) noexcept {
    const int former = std::exchange(number_, replacement);
    return former < 0 || ::close(former) == 0 || errno == EINTR ? 0 : errno;
  }

 private:
  int number_ = -1;
};

/// Fails with EINVAL rather than open a path that is cut short by a null character.
inline int open_path(const std::string& path, int flags, unsigned mode = 0) noexcept {
  errno = EINVAL;
  if (path.find('\0') != std::string::npos) return -1;
  return uninterrupted([&] { return ::open(path.c_str(), flags | O_CLOEXEC, mode); });
}

/// A pipe that only says "look again". Neither end blocks.
class doorbell {
 public:
  /// Returns 0 or an errno value. Does nothing the second time.
  int open() noexcept {
    if (read_end_) return 0;
    int ends[2];
#ifdef __APPLE__
    if (::pipe(ends) != 0) return errno;
    for (const int end : ends) {
      ::fcntl(end, F_SETFD, FD_CLOEXEC);
      ::fcntl(end, F_SETFL, O_NONBLOCK);
    }
#else
    if (::pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0) return errno;
#endif
    read_end_.reset(ends[0]);
    write_end_.reset(ends[1]);
    return 0;
  }

  void close() noexcept {
    write_end_.reset();
    read_end_.reset();
  }

  [[nodiscard]] int descriptor() const noexcept { return read_end_.get(); }

  /// Async-signal-safe. If the pipe is full, it is ringing already.
  void ring() const noexcept {
    uninterrupted([&] { return ::write(write_end_.get(), "", 1); });
  }

  void silence() const noexcept {
    char rings[256];
    while (::read(read_end_.get(), rings, sizeof rings) == static_cast<ssize_t>(sizeof rings)) {
    }
  }

 private:
  owned_descriptor read_end_;
  owned_descriptor write_end_;
};

/// Conditions that poll() reports unasked. Either direction then fails or ends without blocking.
inline constexpr short poll_trouble = POLLERR | POLLHUP | POLLNVAL;

#ifdef POLLRDHUP
inline constexpr short poll_peer_done = POLLRDHUP;
#else
inline constexpr short poll_peer_done = 0;
#endif

/// Which of `events` hold just now.
inline short poll_now(int descriptor, short events) noexcept {
  pollfd query{descriptor, events, 0};
  uninterrupted([&] { return ::poll(&query, 1, 0); });
  return query.revents;
}

/// How much a pipe or a socket would take, or 0 if the system does not tell.
inline std::uint64_t room_to_write([[maybe_unused]] int descriptor) noexcept {
  int capacity = 0;
  int used = 0;
#ifdef __linux__
  socklen_t size = sizeof capacity;
  if (::getsockopt(descriptor, SOL_SOCKET, SO_SNDBUF, &capacity, &size) == 0) {
    capacity /= 2;  // The kernel reports double, the other half being for its bookkeeping.
    ::ioctl(descriptor, TIOCOUTQ, &used);
  } else if (capacity = ::fcntl(descriptor, F_GETPIPE_SZ); capacity > 0) {
    ::ioctl(descriptor, FIONREAD, &used);
  }
#endif
  return capacity > used ? static_cast<std::uint64_t>(capacity - used) : 0;
}

/// writev() that gives EPIPE without SIGPIPE, and leaves the signal's disposition alone.
inline ssize_t write_quietly(int descriptor, const iovec* parts, int count) noexcept {
#ifdef __APPLE__
  // Here the signal would go to the process, so no mask of this thread could hold it back.
  const int before = ::fcntl(descriptor, F_GETNOSIGPIPE);
  ::fcntl(descriptor, F_SETNOSIGPIPE, 1);
  const ssize_t written = ::writev(descriptor, parts, count);
  const int error = errno;
  if (before == 0) ::fcntl(descriptor, F_SETNOSIGPIPE, 0);
#else
  // The signal goes to the writing thread, which blocks it, and takes it before unblocking.
  sigset_t broken_pipe;
  sigset_t before;
  sigemptyset(&broken_pipe);
  sigaddset(&broken_pipe, SIGPIPE);
  ::pthread_sigmask(SIG_BLOCK, &broken_pipe, &before);
  const ssize_t written = ::writev(descriptor, parts, count);
  const int error = errno;
  std::size_t offered = 0;
  for (int each = 0; each < count; ++each) offered += parts[each].iov_len;
  // A write that the reader's leaving cuts short raises it too, and returns a count.
  if (written < 0 ? error == EPIPE : std::cmp_less(written, offered)) {
    const std::timespec no_wait{};
    uninterrupted([&] { return ::sigtimedwait(&broken_pipe, nullptr, &no_wait); });
  }
  ::pthread_sigmask(SIG_SETMASK, &before, nullptr);
#endif
  errno = error;
  return written;
}

/// The same for a socket. It does not block, whatever the descriptor's flags.
inline ssize_t send_quietly(int descriptor, iovec* parts, int count) noexcept {
  msghdr letter{};
  letter.msg_iov = parts;
  letter.msg_iovlen = static_cast<decltype(letter.msg_iovlen)>(count);
  return ::sendmsg(descriptor, &letter, MSG_DONTWAIT | MSG_NOSIGNAL);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
