// The descriptor of a channel: what kind it is, and so how to move bytes through it.
#pragma once

#include <blockarc/io/core/connection.hpp>
#include <blockarc/io/core/direct_file.hpp>
#include <blockarc/io/core/rope.hpp>
#include <blockarc/io/core/shared_file.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <optional>
#include <string>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

enum class channel_kind : unsigned char { stream, random };

/// A file is always ready, and its calls block for as long as the disk takes.
inline bool is_disk_file(mode_t mode) noexcept {
  return S_ISREG(mode) || S_ISDIR(mode) || S_ISBLK(mode);
}

/// Members that are not const, and has_put_off(), are for one thread at a time.
class endpoint {
 public:
  endpoint(channel_kind kind, int borrowed) : descriptor_(borrowed) {
    classify();
    if (error_ != 0 || kind == channel_kind::stream) return;
    seekable_ = ::lseek(descriptor_, 0, SEEK_CUR) >= 0;
    if (!seekable_) error_ = errno;
  }

  endpoint(const std::string& path, int flags, unsigned mode)
      : descriptor_(open_own(path, flags, mode)),
        error_(descriptor_ < 0 ? errno : 0),
        owned_(descriptor_) {
    if (error_ != 0) return;
    classify();
    seekable_ = ::lseek(descriptor_, 0, SEEK_CUR) >= 0;
  }

  [[nodiscard]] int descriptor() const noexcept { return descriptor_; }
  /// Why it cannot be used at all, or 0.
  [[nodiscard]] int error() const noexcept { return error_; }
  [[nodiscard]] bool takes_offsets() const noexcept { return seekable_; }
  [[nodiscard]] bool may_wait() const noexcept { return error_ == 0 && !is_disk_file(mode_); }
  [[nodiscard]] bool is_socket() const noexcept { return socket_.has_value(); }
  [[nodiscard]] bool is_stream_socket() noexcept { return socket_ && socket_->is_stream(); }
  [[nodiscard]] bool is_pipe_or_socket() const noexcept { return file_.pipe || is_socket(); }

  /// Without leave, a transfer that might block is put off: it does nothing, and gives EINTR.
  void allow_blocking(bool allowed) noexcept {
    may_block_ = allowed;
    put_off_ = false;
  }
  [[nodiscard]] bool has_put_off() const noexcept { return put_off_; }

  /// Closes the descriptor, if it is not borrowed. Returns 0 or an errno value.
  int release() noexcept {
    const int closing = owned_.reset();
    return error_ != 0 ? error_ : closing;
  }

  /// A count of 0 is the end of input.
  BLOCKARC_ALWAYS_INLINE transfer read(file_position at, std::byte* into,
                                       std::size_t size) noexcept {
    return socket_ ? socket_->receive(into, size) : read_otherwise(at, into, size);
  }

  /// Writes some of `bytes`, from `offset` on.
  BLOCKARC_ALWAYS_INLINE transfer write(file_position at, const rope& bytes,
                                        std::size_t offset) noexcept {
    const std::size_t size = (std::min)(bytes->size - offset, longest_write);
    if (socket_ && bytes->height == 0) {
      iovec whole{const_cast<std::byte*>(as_leaf(*bytes).bytes) + offset, size};
      return socket_->send({&whole, 1});
    }
    return write_otherwise(at, bytes, offset, size);
  }

  /// For a socket.
  [[nodiscard]] transfer shut_down_sending() const noexcept {
    return {0, socket_->shut_down_sending()};
  }

 private:
  static constexpr std::size_t most_parts = 256;
  static constexpr std::size_t longest_write = std::size_t{1} << 20;  // So that stop() is prompt.
  static constexpr std::uint64_t last_offset = (std::numeric_limits<off_t>::max)();

  // Without O_NONBLOCK, opening a FIFO or a serial line would wait for the other side. With it, a
  // file that someone has a lease on is refused, where open(2) waits for the lease to be given up.
  static int open_own(const std::string& path, int flags, unsigned mode) noexcept {
    const int opened = open_path(path, flags | O_NONBLOCK | O_NOCTTY, mode);
    if (opened >= 0 || !would_block(errno) || (flags & O_NONBLOCK) != 0) return opened;
    const int awaited = open_path(path, flags | O_NOCTTY, mode);
    if (awaited >= 0) set_nonblocking(awaited, true);
    return awaited;
  }

  /// After a read of a pipe has found no writer. Some systems count the end as readable too.
  [[nodiscard]] bool is_at_end(short ready) const noexcept {
    int queued = 0;
    return (ready & POLLIN) == 0 || ::ioctl(descriptor_, FIONREAD, &queued) != 0 || queued == 0;
  }

  /// Shortens `size` so that no offset overflows. False if nothing is left.
  static bool fit(std::uint64_t at, std::size_t& size) noexcept {
    if (at >= last_offset) return false;
    if (size > last_offset - at) size = static_cast<std::size_t>(last_offset - at);
    return true;
  }

  transfer read_otherwise(file_position at, std::byte* into, std::size_t size) noexcept {
    if (at && !fit(*at, size)) return {0, *at == last_offset ? 0 : EINVAL};
    iovec part{into, size};
    const transfer_request request{POLLIN, {&part, 1}, at};
    if (direct_) return may_block_ ? direct_file(descriptor_).read(request) : put_off();
    const transfer done = carry_out(request);
    // A FIFO that has had no writer yet reads as ended too, but has not hung up.
    if (done.count != 0 || done.error != 0 || !file_.pipe) return done;
    const short ready = poll_now(descriptor_, POLLIN);
    return ready == 0 ? transfer{0, EAGAIN} : is_at_end(ready) ? done : transfer{0, EINTR};
  }

  BLOCKARC_NOINLINE transfer write_otherwise(file_position at, const rope& bytes,
                                             std::size_t offset, std::size_t size) noexcept {
    if (at && !fit(*at, size)) return {0, EINVAL};
    if (!may_block_ && !is_pipe_or_socket()) return put_off();
    const transfer done =
        direct_ ? write_direct(at, bytes, offset, size) : write_parts(at, bytes, offset, size);
    // A full terminal whose other side has gone refuses for ever, yet always counts as ready.
    const bool hung_up = would_block(done.error) && S_ISCHR(mode_) &&
                         (poll_now(descriptor_, POLLOUT) & POLLHUP) != 0;
    return hung_up || (done.count == 0 && done.error == 0) ? transfer{0, EIO} : done;
  }

  transfer write_parts(file_position at, const rope& bytes, std::size_t offset,
                       std::size_t size) noexcept {
    iovec parts[most_parts];
    std::size_t count = 0;
    std::size_t offered = 0;
    visit_runs(bytes, offset, [&](byte_span run) {
      parts[count] = {const_cast<std::byte*>(run.data()), (std::min)(run.size(), size - offered)};
      offered += parts[count++].iov_len;
      return offered != size && count != most_parts;
    });
    if (socket_) return socket_->send({parts, count});
    const auto call = [&] { return carry_out({POLLOUT, {parts, count}, at}); };
    return file_.pipe ? detail::without_sigpipe(descriptor_, offered, call) : call();
  }

  [[nodiscard]] transfer write_direct(file_position at, const rope& bytes, std::size_t offset,
                                      std::size_t size) const noexcept {
    return direct_file(descriptor_).write(at, size, [&](std::byte* into, std::size_t room) {
      visit_runs(bytes, offset, [&](byte_span run) {
        const std::size_t count = (std::min)(run.size(), room);
        std::memcpy(std::exchange(into, into + count), run.data(), count);
        return (room -= count) != 0;
      });
    });
  }

  transfer put_off() noexcept {
    put_off_ = true;
    return {0, EINTR};
  }

  transfer carry_out(const transfer_request& request) noexcept {
    if (is_disk_file(mode_)) return may_block_ ? use_disk(request) : read_cached(request);
    if (!may_block_ && !file_.pipe) return put_off();  // A device may be slow without waiting.
    if (owned_ && !file_.terminal) return request.on(descriptor_);
    if (const std::optional<transfer> done = without_waiting(request)) return *done;
    return may_block_ ? file_.carry_out(request) : put_off();
  }

  std::optional<transfer> without_waiting(const transfer_request& request) noexcept {
    const auto done = can_decline_to_wait_ ? request.without_waiting_on(descriptor_) : std::nullopt;
    can_decline_to_wait_ = done.has_value();
    return done;
  }

  // Only bytes are believed: some kernels answer 0 for what is not in memory.
  transfer read_cached(const transfer_request& request) noexcept {
    const std::optional<transfer> done = without_waiting(request);
    return done && done->count != 0 ? *done : put_off();
  }

  // The program may have set O_DIRECT since the channel was made.
  transfer use_disk(const transfer_request& request) noexcept {
    const transfer done = request.on(descriptor_);
    direct_ = done.error == EINVAL && is_direct(descriptor_);
    return direct_ ? transfer{0, EINTR} : done;
  }

  void classify() {
    struct stat status{};
    if (::fstat(descriptor_, &status) != 0) error_ = errno;
    mode_ = status.st_mode;
    if (S_ISSOCK(mode_)) socket_.emplace(descriptor_, status.st_ino);
    file_ = {.descriptor = descriptor_,
             .pipe = S_ISFIFO(mode_),
             .terminal = S_ISCHR(mode_) && ::isatty(descriptor_) == 1};
    can_decline_to_wait_ = !file_.terminal;
    direct_ = is_disk_file(mode_) && is_direct(descriptor_);
  }

  const int descriptor_;
  int error_ = 0;
  owned_descriptor owned_;
  mode_t mode_ = 0;
  bool seekable_ = false;
  bool can_decline_to_wait_ = false;  // For all that is known so far.
  bool direct_ = false;
  bool may_block_ = false;
  bool put_off_ = false;
  shared_file file_;
  std::optional<connection> socket_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
