// The descriptor of a channel: what kind it is, and how to move bytes through it.
#pragma once

#include <blockarc/io/core/rope.hpp>
#include <blockarc/io/core/system.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <string>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

enum class channel_kind : unsigned char { stream, random };

/// What one system call did: an errno value, or else a count.
struct transfer {
  std::size_t count = 0;
  int error = 0;
};

/// Where in the file, if not at the descriptor's own position.
using file_position = std::optional<std::uint64_t>;

class endpoint {
 public:
  endpoint(channel_kind kind, int borrowed) noexcept : descriptor_(borrowed) {
    classify();
    if (error_ != 0 || kind == channel_kind::stream) return;
    seekable_ = ::lseek(descriptor_, 0, SEEK_CUR) >= 0;
    if (!seekable_) error_ = errno;
  }

  // Without O_NONBLOCK, opening a FIFO or a serial line would wait for the other side.
  endpoint(const std::string& path, int flags, unsigned mode) noexcept
      : descriptor_(open_path(path, flags | O_NONBLOCK | O_NOCTTY, mode)),
        error_(descriptor_ < 0 ? errno : 0),
        owned_(descriptor_) {
    if (error_ != 0) return;
    classify();
    seekable_ = ::lseek(descriptor_, 0, SEEK_CUR) >= 0;
  }

  [[nodiscard]] int descriptor() const noexcept { return descriptor_; }
  [[nodiscard]] ino_t inode() const noexcept { return inode_; }
  /// Why it cannot be used at all, or 0.
  [[nodiscard]] int error() const noexcept { return error_; }
  [[nodiscard]] bool takes_offsets() const noexcept { return seekable_; }

  /// A file is always ready, and its calls block for as long as the disk takes.
  [[nodiscard]] bool may_wait() const noexcept {
    return error_ == 0 && !S_ISREG(mode_) && !S_ISDIR(mode_) && !S_ISBLK(mode_);
  }
  [[nodiscard]] bool needs_nonblocking_flag() const noexcept {
    return may_wait() && !S_ISSOCK(mode_) && !owned_;
  }

  /// Closes the descriptor, if it is not borrowed. Returns 0 or an errno value.
  int release() noexcept {
    const int closing = owned_.reset();
    return error_ != 0 ? error_ : closing;
  }

  /// A count of 0 is the end of input.
  transfer read(file_position at, std::byte* into, std::size_t size) const noexcept {
    if (at && !fit(*at, size)) return {0, *at == last_offset ? 0 : EINVAL};
    const transfer done = outcome_of([&] {
      if (at) return ::pread(descriptor_, into, size, static_cast<off_t>(*at));
      return S_ISSOCK(mode_) ? ::recv(descriptor_, into, size, MSG_DONTWAIT)
                             : ::read(descriptor_, into, size);
    });
    // A FIFO that has had no writer yet reads as ended too, but has not hung up.
    const bool unsure = done.count == 0 && done.error == 0 && owned_ && S_ISFIFO(mode_);
    return unsure && poll_now(descriptor_, POLLIN) != POLLHUP ? transfer{0, EAGAIN} : done;
  }

  /// Writes some of `bytes`, from `offset` on.
  [[nodiscard]] transfer write(file_position at, const rope& bytes,
                               std::size_t offset) const noexcept {
    std::size_t room = longest_write;
    if (at && !fit(*at, room)) return {0, EINVAL};
    iovec parts[most_parts];
    int count = 0;
    visit_runs(bytes, offset, [&](byte_span run) {
      const std::size_t size = (std::min)(run.size(), room);
      parts[count++] = {const_cast<std::byte*>(run.data()), size};
      room -= size;
      return room != 0 && count != most_parts;
    });
    const transfer done = outcome_of([&] {
      if (at) return ::pwritev(descriptor_, parts, count, static_cast<off_t>(*at));
      if (S_ISSOCK(mode_)) return send_quietly(descriptor_, parts, count);
      return may_wait() ? write_quietly(descriptor_, parts, count)
                        : ::writev(descriptor_, parts, count);
    });
    // A full terminal whose other side has gone refuses for ever, yet always counts as ready.
    const bool hung_up = would_block(done.error) && S_ISCHR(mode_) &&
                         (poll_now(descriptor_, POLLOUT) & POLLHUP) != 0;
    return hung_up || (done.count == 0 && done.error == 0) ? transfer{0, EIO} : done;
  }

 private:
  static constexpr int most_parts = 256;
  static constexpr std::size_t longest_write = std::size_t{1} << 20;  // So that stop() is prompt.
  static constexpr std::uint64_t last_offset = (std::numeric_limits<off_t>::max)();

  /// Shortens `size` so that no offset overflows. False if nothing is left.
  static bool fit(std::uint64_t at, std::size_t& size) noexcept {
    if (at >= last_offset) return false;
    if (size > last_offset - at) size = static_cast<std::size_t>(last_offset - at);
    return true;
  }

  template <class Call>
  static transfer outcome_of(Call call) noexcept {
    const ssize_t count = uninterrupted(call);
    return count < 0 ? transfer{0, errno} : transfer{static_cast<std::size_t>(count), 0};
  }

  void classify() noexcept {
    struct stat status{};
    if (::fstat(descriptor_, &status) != 0) error_ = errno;
    mode_ = status.st_mode;
    inode_ = status.st_ino;
  }

  const int descriptor_;
  int error_ = 0;
  owned_descriptor owned_;
  mode_t mode_ = 0;
  ino_t inode_ = 0;
  bool seekable_ = false;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
