// Transfers on a socket.
//
// The system tells of a reset or a refusal once, to whichever call comes first, and later reads see
// a clean end. So the failure is written down where all the channels of the socket find it.
#pragma once

#include <blockarc/io/core/runtime.hpp>
#include <blockarc/io/core/transfer.hpp>

#include <cstddef>
#include <span>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// No call blocks, whatever the descriptor's flags, and none raises SIGPIPE.
class connection {
 public:
  /// Where sockets have no inode numbers, each channel has a record of its own.
  connection(int descriptor, ino_t inode) : descriptor_(descriptor), inode_(inode) {
    stamp_.renew();
    if (inode == 0) return;
    io_runtime& shared = ensure_io_runtime();
    const spin_guard guard{shared.connections_lock};
    record_ = &shared.connections[inode];
    ++record_->users;
  }
  connection(const connection&) = delete;
  connection& operator=(const connection&) = delete;
  ~connection() {
    if (inode_ == 0 || stamp_.inherited()) return;
    io_runtime& shared = this_io_runtime();
    const spin_guard guard{shared.connections_lock};
    if (--record_->users == 0) shared.connections.erase(inode_);
  }

  /// Otherwise it carries messages, and each read ends with one.
  bool is_stream() noexcept {
    if (type_ == 0) type_ = option(SO_TYPE);
    return type_ == 0 || type_ == SOCK_STREAM;
  }

  BLOCKARC_ALWAYS_INLINE transfer receive(std::byte* into, std::size_t size) noexcept {
    const transfer done = outcome(::recv(descriptor_, into, size, MSG_DONTWAIT));
    return done.count != 0 || would_block(done.error) ? done : explain_end(done);
  }

  BLOCKARC_ALWAYS_INLINE transfer send(std::span<iovec> parts) noexcept {
    constexpr int flags = MSG_DONTWAIT | MSG_NOSIGNAL;
    msghdr letter{};
    letter.msg_iov = parts.data();
    letter.msg_iovlen = static_cast<decltype(letter.msg_iovlen)>(parts.size());
    const spin_guard guard{record_->lock};
    const transfer done =
        outcome(parts.size() == 1 ? ::send(descriptor_, parts[0].iov_base, parts[0].iov_len, flags)
                                  : ::sendmsg(descriptor_, &letter, flags));
    if (done.error != 0) return explain_refusal(done);
    record_->failure = 0;  // It may have been connected anew.
    return done;
  }

  /// Returns 0 or an errno value: EAGAIN while it is connecting, which a shutdown would abort.
  [[nodiscard]] int shut_down_sending() const noexcept {
    sockaddr_storage peer{};
    socklen_t size = sizeof peer;
    if (::getpeername(descriptor_, reinterpret_cast<sockaddr*>(&peer), &size) != 0 &&
        errno == ENOTCONN && !option(SO_ACCEPTCONN) && poll_now(descriptor_, POLLOUT) == 0) {
      return EAGAIN;
    }
    return ::shutdown(descriptor_, SHUT_WR) == 0 ? 0 : errno;
  }

 private:
  transfer explain_end(transfer done) noexcept {
    if (done.error == 0 && was_empty_message()) return {0, EINTR};
    // With the lock, no send is between taking the failure and writing it down.
    const spin_guard guard{record_->lock};
    if (ends_connection(done.error)) {
      write_down(done.error, done.error == ECONNRESET);  // EPIPE tells a writer as much.
    } else if ((done.error == 0 || done.error == ENOTCONN) && has_failed()) {
      return {0, record_->failure};
    }
    return done;
  }

  // The next three need the record's lock.

  transfer explain_refusal(transfer done) noexcept {
    if (ends_connection(done.error)) {
      write_down(done.error, true);
    } else if (!would_block(done.error) && done.error != EINTR && has_failed()) {
      if (!std::exchange(record_->writer_knows, true)) return {0, record_->failure};
    }
    return done;
  }

  void write_down(int failure, bool writer_knows) noexcept {
    record_->failure = failure;
    record_->failed_socket = current_inode();
    record_->writer_knows = writer_knows;
  }

  [[nodiscard]] bool has_failed() const noexcept {
    return record_->failure != 0 && record_->failed_socket == current_inode();
  }

  [[nodiscard]] ino_t current_inode() const noexcept {
    struct stat status{};
    return ::fstat(descriptor_, &status) == 0 ? status.st_ino : 0;
  }

  static bool ends_connection(int error) noexcept {
    return error == ECONNRESET || error == ECONNREFUSED || error == ECONNABORTED ||
           error == ETIMEDOUT || error == EHOSTUNREACH || error == ENETUNREACH ||
           error == EHOSTDOWN || error == ENETDOWN || error == ENETRESET;
  }

  [[nodiscard]] int option(int name) const noexcept {
    int value = 0;
    socklen_t size = sizeof value;
    return ::getsockopt(descriptor_, SOL_SOCKET, name, &value, &size) == 0 ? value : 0;
  }

  [[nodiscard]] bool was_empty_message() noexcept {
    if (is_stream() || poll_peer_done == 0) return false;
    if ((poll_now(descriptor_, poll_peer_done) & (poll_peer_done | POLLHUP)) == 0) return true;
    int queued = 0;
    return ::ioctl(descriptor_, FIONREAD, &queued) == 0 && queued > 0;
  }

  const int descriptor_;
  const ino_t inode_;
  int type_ = 0;  // Until it is needed.
  fork_stamp stamp_;
  connection_record own_record_;
  connection_record* record_ = &own_record_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
