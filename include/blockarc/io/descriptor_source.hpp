// Sources that say when a descriptor can be read or written.
#pragma once

#include <blockarc/io/core/watching_source.hpp>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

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
    struct stat null{};
    null_device =
        S_ISCHR(mode) && ::stat("/dev/null", &null) == 0 && null.st_rdev == status.st_rdev;
  }

  mode_t mode;
  bool null_device;
};

class readable_state final : public descriptor_state {
 public:
  readable_state(queue_state& queue, int watched) : descriptor_state(queue, watched, POLLIN) {}

 protected:
  std::optional<std::uint64_t> collect() noexcept override {
    if (S_ISREG(mode)) return rest_of_file();
    if (null_device || S_ISDIR(mode)) return 0;
    // In this order, so that no bytes can arrive between a count of 0 and the hang-up.
    const short ready = poll_now(descriptor, POLLIN | poll_peer_done);
    if (ready == 0) return std::nullopt;
    int count = 0;
    const bool counted = ::ioctl(descriptor, FIONREAD, &count) == 0;
    if (counted && count > 0) return static_cast<std::uint64_t>(count);
    if ((ready & (poll_trouble | poll_peer_done)) != 0) return 0;
    // A pipe that has not hung up was drained by another reader just now.
    if (counted && S_ISFIFO(mode) && poll_peer_done != 0) return std::nullopt;
    // A connection to accept, an empty datagram or a device that cannot count is not the end.
    return !counted || (S_ISSOCK(mode) && poll_peer_done != 0) ? 1 : 0;
  }

 private:
  [[nodiscard]] std::uint64_t rest_of_file() const noexcept {
    struct stat status{};
    const off_t position = ::lseek(descriptor, 0, SEEK_CUR);
    if (position < 0 || ::fstat(descriptor, &status) != 0) return 0;
    if (status.st_size > position) return static_cast<std::uint64_t>(status.st_size - position);
    char probe = 0;  // The files of /proc claim to be empty.
    return status.st_size == 0 && ::pread(descriptor, &probe, 1, position) == 1 ? 1 : 0;
  }
};

class writable_state final : public descriptor_state {
 public:
  writable_state(queue_state& queue, int watched) : descriptor_state(queue, watched, POLLOUT) {}

 protected:
  std::optional<std::uint64_t> collect() noexcept override {
    const short ready = poll_now(descriptor, POLLOUT);
    if (ready == 0) return std::nullopt;
    if ((ready & poll_trouble) != 0) return 0;
    if (S_ISREG(mode) || null_device) return room_in_file;
    return (std::max)(room_to_write(descriptor), std::uint64_t{1});
  }

 private:
  // There is no limit, but a handler that writes as much as it is offered needs a useful amount.
  static constexpr std::uint64_t room_in_file = std::uint64_t{64} << 10;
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

/// The same for writing: an estimate of the room, at least 1, or 0 once the reader has gone.
class write_source : public dispatch::source {
 public:
  write_source(const dispatch::queue& target, int descriptor)
      : source(make<detail::writable_state>(detail::handle_access::state(target), descriptor)) {}
};

}  // namespace io
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
