// Sources that say when a descriptor can be read or written.
#pragma once

#include <blockarc/io/core/direct_file.hpp>
#include <blockarc/io/core/watching_source.hpp>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// A pipe or a socket stays registered. After each handler call the source looks at it again, from
/// the back of its queue, and it waits only once that finds nothing.
class descriptor_state : public watching_source {
 protected:
  descriptor_state(queue_state& queue, int watched, short events) : watching_source(queue, events) {
    descriptor = watched;
    struct stat status{};
    if (::fstat(watched, &status) != 0) {
      const int error = errno;
      fail_with(error, "watch descriptor " + std::to_string(watched));
    }
    mode = status.st_mode;
    follows_changes = S_ISFIFO(mode) || S_ISSOCK(mode);
    struct stat null{};
    null_device =
        S_ISCHR(mode) && ::stat("/dev/null", &null) == 0 && null.st_rdev == status.st_rdev;
  }

  /// The handler's argument, or nothing if the descriptor is not ready.
  virtual std::optional<std::uint64_t> estimate() noexcept = 0;

  mode_t mode;
  bool null_device;

 private:
  std::optional<std::uint64_t> collect() noexcept final {
    look();
    const std::optional<std::uint64_t> found = estimate();
    was_ready_ = found.has_value();
    return found;
  }

  void rearm() noexcept final {
    if (!follows_changes || !was_ready_) return watching_source::rearm();
    wake();
    loop.poll_in_passing();
  }

  bool was_ready_ = false;
};

class readable_state final : public descriptor_state {
 public:
  readable_state(queue_state& queue, int watched) : descriptor_state(queue, watched, POLLIN) {}

 private:
  // A handler may read just what it is offered, and a number in /proc/sys has to be read at once.
  static constexpr std::uint64_t unknown_rest = 4096;

  std::optional<std::uint64_t> estimate() noexcept override {
    if (null_device || S_ISDIR(mode)) return 0;
    // Before the count, so that no bytes can arrive between a count of 0 and the hang-up. Some
    // files of /proc and /sys are streams too.
    const short ready = poll_now(descriptor, POLLIN | POLLPRI | poll_peer_done);
    if ((ready & ~POLLPRI) == 0) return std::nullopt;
    if (!value_is_wanted()) return 1;
    if (S_ISREG(mode) || S_ISBLK(mode)) return rest_of_file();
    int count = 0;
    const bool counted = ::ioctl(descriptor, FIONREAD, &count) == 0;
    if (counted && count > 0) return static_cast<std::uint64_t>(count);
    if (has_uncounted_bytes(ready)) return 1;
    if ((ready & (poll_trouble | poll_peer_done)) != 0) return 0;
    // A connection to accept, or a device that cannot count.
    if (!counted) return 1;
    // Another reader may have drained it just now.
    if (poll_now(descriptor, POLLIN) == 0) return std::nullopt;
    // Where hang-ups are told apart, this is an empty datagram or new input. A terminal has had the
    // end of input typed, unless it has new input too.
    if (follows_changes && poll_peer_done != 0) return 1;
    return ::ioctl(descriptor, FIONREAD, &count) == 0 && count > 0 ? count : 0;
  }

  // FIONREAD stops at a socket's urgent mark, and leaves out the status byte of a terminal in
  // packet mode.
  [[nodiscard]] bool has_uncounted_bytes(short ready) const noexcept {
    if (!S_ISSOCK(mode)) return (ready & POLLPRI) != 0 && (ready & POLLERR) == 0;
    if ((ready & POLLERR) != 0) return false;  // Peeking would use up the handler's error.
    int at_mark = 0;  // Valgrind reports the one in glibc's sockatmark() as uninitialised.
    char probe = 0;
    return ::ioctl(descriptor, SIOCATMARK, &at_mark) == 0 && at_mark != 0 &&
           ::recv(descriptor, &probe, 1, MSG_PEEK | MSG_DONTWAIT) == 1;
  }

  [[nodiscard]] std::uint64_t rest_of_file() const noexcept {
    struct stat status{};
    const off_t position = ::lseek(descriptor, 0, SEEK_CUR);
    if (position < 0) return errno == ESPIPE ? 1 : 0;
    if (::fstat(descriptor, &status) != 0) return 0;
    const auto rest = static_cast<std::uint64_t>((std::max)(status.st_size - position, off_t{0}));
    if (status.st_blocks != 0) return rest;
    // What has no blocks may have any size: /proc and devices claim none, and /sys a page.
    char probe = 0;
    iovec part{&probe, 1};
    const transfer_request one{POLLIN, {&part, 1}, static_cast<std::uint64_t>(position)};
    const transfer found =
        is_direct(descriptor) ? direct_file(descriptor).read(one) : one.on(descriptor);
    if (found.count == 0) return 0;
    return rest != 0 ? rest : unknown_rest;
  }
};

class writable_state final : public descriptor_state {
 public:
  writable_state(queue_state& queue, int watched) : descriptor_state(queue, watched, POLLOUT) {}

 private:
  // There is no limit, but a handler that writes as much as it is offered needs a useful amount.
  static constexpr std::uint64_t room_in_file = std::uint64_t{64} << 10;

  std::optional<std::uint64_t> estimate() noexcept override {
    const short ready = poll_now(descriptor, POLLOUT);
    if (ready == 0) return std::nullopt;
    if ((ready & poll_trouble) != 0) return 0;
    if (S_ISREG(mode) || null_device || !value_is_wanted()) return room_in_file;
    return (std::max)(room_to_write(descriptor), std::uint64_t{1});
  }
};

}  // namespace detail

namespace io {

/// The handler gets an estimate of the bytes that can be read: at least 1, or 0 at the end of input
/// or after an error. It is called again for as long as that holds, so cancel the source at 0.
///
/// The descriptor's flags are not changed. It must stay open until the cancel handler, which may
/// close it. Throws std::system_error if it is not open.
class read_source : public dispatch::source {
 public:
  read_source(const dispatch::queue& target, int descriptor)
      : source(make<detail::readable_state>(detail::handle_access::state(target), descriptor)) {}
};

/// The handler gets an estimate of the room to write: at least 1, or 0 once the reader has gone. It
/// is called again for as long as there is room. The descriptor is treated as by read_source.
class write_source : public dispatch::source {
 public:
  write_source(const dispatch::queue& target, int descriptor)
      : source(make<detail::writable_state>(detail::handle_access::state(target), descriptor)) {}
};

}  // namespace io
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
