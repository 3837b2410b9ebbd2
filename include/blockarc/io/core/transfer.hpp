// One system call's worth of reading or writing, on anything but a socket.
#pragma once

#include <blockarc/io/core/system.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// What was done: an errno value, or else a count. EINTR says to try again without waiting.
struct transfer {
  std::size_t count = 0;
  int error = 0;
};

/// Where in the file, if not at the descriptor's own position.
using file_position = std::optional<std::uint64_t>;

/// Takes the result of a system call.
inline transfer outcome(ssize_t count) noexcept {
  return count < 0 ? transfer{0, errno} : transfer{static_cast<std::size_t>(count), 0};
}

template <class Call>
transfer outcome_of(Call call) noexcept {
  return outcome(detail::uninterrupted(call));
}

/// Cuts `parts` down to their first `room` bytes.
inline std::span<iovec> at_most(std::span<iovec> parts, std::size_t room) noexcept {
  std::size_t kept = 0;
  for (; kept < parts.size() && room != 0; ++kept) {
    parts[kept].iov_len = (std::min)(parts[kept].iov_len, room);
    room -= parts[kept].iov_len;
  }
  return parts.first(kept);
}

/// What is to be read or written, and where.
struct transfer_request {
  [[nodiscard]] bool writes() const noexcept { return direction == POLLOUT; }

  /// Blocks or not, as the descriptor's flags say.
  [[nodiscard]] transfer on(int descriptor) const noexcept {
    return outcome_of([&] {
      const int count = static_cast<int>(parts.size());
      const auto offset = static_cast<off_t>(at.value_or(0));
      if (writes()) {
        return at ? ::pwritev(descriptor, parts.data(), count, offset)
                  : ::writev(descriptor, parts.data(), count);
      }
      return at ? ::pread(descriptor, parts[0].iov_base, parts[0].iov_len, offset)
                : ::read(descriptor, parts[0].iov_base, parts[0].iov_len);
    });
  }

  /// Never blocks. Nothing, if the system cannot promise that for this descriptor.
  [[nodiscard]] std::optional<transfer> without_waiting_on(
      [[maybe_unused]] int descriptor) const noexcept {
#if defined(RWF_NOWAIT) && defined(__GLIBC__)
    const transfer done = outcome_of([&] {
      const int count = static_cast<int>(parts.size());
      const off_t offset = at ? static_cast<off_t>(*at) : -1;
      return writes() ? ::pwritev2(descriptor, parts.data(), count, offset, RWF_NOWAIT)
                      : ::preadv2(descriptor, parts.data(), count, offset, RWF_NOWAIT);
    });
    const int error = done.error;  // A sandbox may answer EPERM. A true error will come again.
    if (error != EOPNOTSUPP && error != ENOSYS && error != EINVAL && error != EPERM) return done;
#endif
    return std::nullopt;
  }

  short direction;         // POLLIN or POLLOUT.
  std::span<iovec> parts;  // Not empty. A read has one.
  file_position at;
};

/// Has `write()` give EPIPE without SIGPIPE, and leaves the signal's disposition alone.
template <class Write>
transfer without_sigpipe([[maybe_unused]] int descriptor, [[maybe_unused]] std::size_t offered,
                         Write write) noexcept {
#ifdef __APPLE__
  // Here the signal would go to the process, so no mask of this thread could hold it back.
  const int before = ::fcntl(descriptor, F_GETNOSIGPIPE);
  ::fcntl(descriptor, F_SETNOSIGPIPE, 1);
  const transfer done = write();
  if (before == 0) ::fcntl(descriptor, F_SETNOSIGPIPE, 0);
#else
  // The signal goes to the writing thread, which blocks it, and takes it before unblocking.
  sigset_t broken_pipe;
  sigset_t before;
  sigset_t pending;
  sigemptyset(&broken_pipe);
  sigaddset(&broken_pipe, SIGPIPE);
  ::pthread_sigmask(SIG_BLOCK, &broken_pipe, &before);
  const bool programs_own = sigismember(&before, SIGPIPE) == 1 && ::sigpending(&pending) == 0 &&
                            sigismember(&pending, SIGPIPE) == 1;
  const transfer done = write();
  // A write that the reader's leaving cuts short raises it too, and returns a count.
  if (!programs_own && (done.error != 0 ? done.error == EPIPE : done.count < offered)) {
    const std::timespec no_wait{};
    detail::uninterrupted([&] { return ::sigtimedwait(&broken_pipe, nullptr, &no_wait); });
  }
  ::pthread_sigmask(SIG_SETMASK, &before, nullptr);
#endif
  return done;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
