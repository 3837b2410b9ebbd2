// Transfers on a pipe or a device that cannot be asked, call by call, not to block.
//
// O_NONBLOCK belongs to the open file description, which other threads and processes share: were it
// set even for one call, their plain reads and writes would fail. So the descriptor is asked first
// whether it is ready. Then the file is opened a second time, with flags of our own, if that is
// harmless. Otherwise the call asks for no more than a ready descriptor takes, and so blocks only
// if someone else gets in between.
#pragma once

#include <blockarc/io/core/runtime.hpp>
#include <blockarc/io/core/transfer.hpp>

#include <climits>
#include <cstddef>
#include <mutex>
#include <optional>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Opening a serial line raises its modem signals, and the master of a terminal makes a new one.
/// It is asked each time: a file that dup2() has put here would be read from its start for ever.
inline bool may_reopen([[maybe_unused]] int descriptor) noexcept {
#ifdef __linux__
  struct stat status{};
  if (::fstat(descriptor, &status) != 0) return false;
  const auto driver = (status.st_rdev >> 8) & 0xfff;
  const bool pseudo_terminal = S_ISCHR(status.st_mode) && driver >= 136 && driver <= 143;
  return pseudo_terminal || S_ISFIFO(status.st_mode);
#else
  return false;
#endif
}

/// Nothing if the file cannot be opened. A second reader or writer would keep a pipe from ending,
/// so it lasts for the call alone, and no fork() may copy it.
inline std::optional<transfer> transfer_reopened(int descriptor,
                                                 const transfer_request& request) noexcept {
  const int flags = (request.writes() ? O_WRONLY : O_RDONLY) | O_NONBLOCK | O_NOCTTY;
  const std::lock_guard guard{this_io_runtime().reopening_lock};
  const owned_descriptor own{open_path(descriptor_path(descriptor).text, flags)};
  return own ? std::optional(request.on(own.get())) : std::nullopt;
}

struct shared_file {
  /// EAGAIN if the descriptor is not ready.
  [[nodiscard]] transfer carry_out(transfer_request request) const noexcept {
    const int flags = ::fcntl(descriptor, F_GETFL);
    // An end that goes the other way would never be ready.
    if (flags < 0 || (flags & O_ACCMODE) == (request.writes() ? O_RDONLY : O_WRONLY)) {
      return {0, EBADF};
    }
    // A terminal with VMIN=0 answers a read that comes too soon with no bytes, whatever its flags.
    const bool blocking = (flags & O_NONBLOCK) == 0;
    if (!blocking && (!terminal || request.writes())) return request.on(descriptor);
    const short ready = poll_now(descriptor, request.direction);
    // On a terminal that has only hung up, a write would wait for room that cannot come.
    if (ready == 0 || (ready == POLLHUP && terminal && request.writes())) return {0, EAGAIN};
    if (!blocking) return request.on(descriptor);
    if ((ready & poll_trouble) == 0 && may_reopen(descriptor)) {
      if (const auto done = transfer_reopened(descriptor, request)) return *done;
    }
    if (request.writes() && (pipe || terminal)) {
      request.parts = at_most(request.parts, pipe ? sure_room_in_pipe : sure_room_in_terminal);
    }
    return request.on(descriptor);
  }

#ifdef __linux__
  static constexpr std::size_t sure_room_in_pipe = 4096;
  static constexpr std::size_t sure_room_in_terminal = 1024;
#else
  static constexpr std::size_t sure_room_in_pipe = 512;
  static constexpr std::size_t sure_room_in_terminal = 128;
#endif

  int descriptor = -1;
  bool pipe = false;
  bool terminal = false;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
