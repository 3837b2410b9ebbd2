// A read, write or barrier of a channel: how it advances, and what its handler is told when.
#pragma once

#include <blockarc/dispatch/core/closure_task.hpp>
#include <blockarc/io/core/endpoint.hpp>
#include <blockarc/io/data.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <system_error>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

using io_handler = Block<void(bool, io::data, std::error_code)>;

struct delivery_policy {
  std::size_t low_water = 1;
  std::size_t high_water = SIZE_MAX;
  nanos interval = end_of_time;
  bool strict = false;
  bool only_available = false;  // A read that has some bytes ends rather than wait for more.
};

/// The arguments of one call of a handler.
struct io_report {
  bool done = false;
  io::data bytes;
  int error = 0;
};

enum class operation_kind : unsigned char { read, write, barrier };

/// Linked as a task is, but never run as one.
class operation : public task {
 public:
  operation(operation_kind what, queue_state& destination, io_handler callback) noexcept
      : task(nullptr), action(what), queue(destination), handler(std::move(callback)) {}

  [[nodiscard]] bool finished() const noexcept { return finished_; }
  [[nodiscard]] bool complete() const noexcept { return moved_ == length; }
  /// When the interval next calls for a report. With nothing to report, no timer runs.
  [[nodiscard]] nanos next_tick() const noexcept {
    return !finished_ && (policy.strict || moved_ != reported_) ? next_tick_ : end_of_time;
  }

  /// Ends the transfer. What has not been reported yet still is.
  void finish(int error) noexcept {
    finished_ = true;
    error_ = error;
    buffer_.reset();
  }

  /// Makes one system call. False if that would have blocked.
  bool advance(const endpoint& port) noexcept {
    if (!std::exchange(begun_, true)) next_tick_ = deadline::in(policy.interval).at;
    const file_position at = offset ? file_position(*offset + moved_) : std::nullopt;
    const transfer done = action == operation_kind::read ? read_some(port, at)
                                                         : port.write(at, data_access::tree(bytes),
                                                                      byte_count(moved_).at_most());
    if (would_block(done.error)) {
      if (policy.only_available && moved_ != 0) {
        finish(0);
        return true;
      }
      buffer_.reset();  // A channel that waits holds no buffer.
      return false;
    }
    moved_ += done.count;
    if (done.count == 0 || done.error != 0 || complete()) finish(done.error);
    return true;
  }

  /// Takes the next report, if one is due. Only a write can fail, for lack of memory, and may then
  /// be asked again.
  std::optional<io_report> take_report() {
    const std::uint64_t fresh = moved_ - reported_;
    const bool ticked = next_tick_ != end_of_time && next_tick_ <= clock_now();
    const bool due = fresh >= (std::min)(policy.low_water, policy.high_water) ||
                     (ticked && (fresh != 0 || policy.strict));
    if (ticked) next_tick_ = deadline::in(policy.interval).at;
    if (!finished_ && !due) return std::nullopt;
    if (action == operation_kind::read) {
      reported_ = moved_;
      const bool done = finished_ && stranded_.empty();
      return io_report{done, std::exchange(bytes, std::exchange(stranded_, {})), done ? error_ : 0};
    }
    const bool done = finished_ && (error_ != 0 || fresh <= policy.high_water);
    const std::uint64_t upto =
        done ? moved_ : reported_ + byte_count(fresh).at_most(policy.high_water);
    io_report report{done, bytes.subrange(upto), done ? error_ : 0};
    reported_ = upto;
    return report;
  }

  const operation_kind action;
  const queue_pin queue;
  io_handler handler;
  delivery_policy policy;
  file_position offset;
  std::uint64_t length = 0;  // A stream may be longer than the address space.
  io::data bytes;            // All that is to be written, or what has been read and not reported.

 private:
  // Small enough to stay in the processor's cache until the handler has seen it.
  static constexpr std::size_t longest_read = std::size_t{256} << 10;

  // Whatever can fail for lack of memory comes before the call or has a way out, since bytes that
  // have left a pipe cannot be put back.
  transfer read_some(const endpoint& port, file_position at) noexcept {
    const std::size_t size =
        byte_count(length - moved_)
            .at_most((std::min)(policy.high_water - bytes.size(), longest_read));
    if (!buffer_is_free() || buffer_->capacity < size) {
      buffer_.reset();
      attempt([&] { buffer_ = make<buffer_leaf>(size); }, [] {});
      if (!buffer_) return {0, ENOMEM};
    }
    transfer done = port.read(at, buffer_->memory.get(), size);
    if (done.count == 0) return done;
    buffer_->size = done.count;
    io::data piece = data_access::wrap(buffer_);
    // A few bytes that the handler keeps must not pin a whole buffer.
    if (done.count < buffer_->capacity / 2) {
      attempt([&] { piece = io::data(buffer_->bytes, done.count); }, [] {});
    }
    attempt([&] { bytes += piece; },
            [&] {
              stranded_ = piece;
              done.error = ENOMEM;
            });
    return done;
  }

  // The acquire pairs with the release of the last data that used the buffer.
  [[nodiscard]] bool buffer_is_free() const noexcept {
    return buffer_ && header::count(header_of(buffer_.get()).load(std::memory_order_acquire)) == 1;
  }

  bool begun_ = false;
  bool finished_ = false;
  int error_ = 0;
  std::uint64_t moved_ = 0;
  std::uint64_t reported_ = 0;
  nanos next_tick_ = end_of_time;
  strong<buffer_leaf> buffer_;
  io::data stranded_;  // Read, but there was no memory to join it to `bytes`.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
