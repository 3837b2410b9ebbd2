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
#include <cstdio>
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

/// Inside a catch clause: the errno value for what the library has thrown.
BLOCKARC_COLD inline int errno_of_exception() noexcept {
#if BLOCKARC_DETAIL_EXCEPTIONS
  try {
    throw;
  } catch (const std::system_error& error) {
    return error.code().value();
  } catch (...) {
    return ENOMEM;
  }
#else
  return ENOMEM;
#endif
}

/// Takes the result of a call that makes a descriptor, and moves it off 0, 1 and 2. A program that
/// has closed those may still print to them, or point them elsewhere. Fails as that call does.
inline int above_standard_streams(int made) noexcept {
  if (made < 0 || made > STDERR_FILENO) return made;
  const int moved = ::fcntl(made, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  ::close(made);
  if (moved < 0) errno = EMFILE;  // EINVAL, if the limit leaves no such number.
  return moved;
}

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

inline int open_path(const char* path, int flags, unsigned mode = 0) noexcept {
  return above_standard_streams(
      uninterrupted([&] { return ::open(path, flags | O_CLOEXEC, mode); }));
}

/// Fails with EINVAL rather than open a path that is cut short by a null character.
inline int open_path(const std::string& path, int flags, unsigned mode = 0) noexcept {
  errno = EINVAL;
  return path.find('\0') == std::string::npos ? open_path(path.c_str(), flags, mode) : -1;
}

/// On Linux, a path that leads to the file of a descriptor, whatever that is called by now.
struct descriptor_path {
  explicit descriptor_path(int descriptor, const char* below = "") noexcept {
    std::snprintf(text, sizeof text, "/proc/self/fd/%d%s", descriptor, below);
  }

  char text[32];
};

inline void set_nonblocking(int own_descriptor, bool wanted) noexcept {
  const int flags = ::fcntl(own_descriptor, F_GETFL);
  ::fcntl(own_descriptor, F_SETFL, wanted ? flags | O_NONBLOCK : flags & ~O_NONBLOCK);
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
    read_end_.reset(above_standard_streams(ends[0]));
    write_end_.reset(above_standard_streams(ends[1]));
    if (read_end_ && write_end_) return 0;
    close();
    return EMFILE;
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

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
