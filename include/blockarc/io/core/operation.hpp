// An operation of a channel: how it advances, and what its handler is told when.
#pragma once

#include <blockarc/detail/cache.hpp>
#include <blockarc/dispatch/core/closure_task.hpp>
#include <blockarc/io/core/read_buffer.hpp>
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
using single_io_handler = Block<void(io::data, std::error_code)>;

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

enum class operation_kind : unsigned char { read, write, barrier, shutdown };

/// Linked as a task is, but never run as one.
class operation final : public task {
 public:
  explicit operation(operation_kind what) noexcept : task(nullptr), action(what) {}

  static void* operator new(std::size_t /*size*/) {
    return allocate<sizeof(operation), alignof(operation)>();
  }
  static void operator delete(void* memory) noexcept {
    deallocate(memory, class_for(sizeof(operation), alignof(operation)));
  }

  [[nodiscard]] bool goes_out() const noexcept {
    return action == operation_kind::write || action == operation_kind::shutdown;
  }
  [[nodiscard]] bool finished() const noexcept { return finished_; }
  /// How much of a write may still be written.
  [[nodiscard]] std::size_t unwritten() const noexcept {
    return action == operation_kind::write && !finished_ ? byte_count(length - moved_).at_most()
                                                         : 0;
  }
  /// When the interval next calls for a report. With nothing to report, no timer runs.
  [[nodiscard]] nanos next_tick() const noexcept {
    return !finished_ && (policy.strict || moved_ != reported_) ? next_tick_ : end_of_time;
  }

  /// Ends the transfer. What has not been reported yet still is.
  void finish(int error) noexcept {
    finished_ = true;
    error_ = error;
  }

  /// Its turn has come, if it had not before.
  void begin() noexcept {
    if (next_tick_ == end_of_time && policy.interval != end_of_time) {
      next_tick_ = deadline::in(policy.interval).at;
    }
  }

  /// Makes one transfer. False if that would have blocked.
  BLOCKARC_ALWAYS_INLINE bool advance(endpoint& port, read_buffer& buffer) noexcept {
    const transfer done = transfer_some(port, buffer);
    if (done.error == EINTR) return true;
    if (would_block(done.error)) {
      if (policy.only_available && moved_ != 0) finish(0);
      return finished_;
    }
    moved_ += done.count;
    if (done.count == 0 || done.error != 0 || moved_ == length || single_handler) {
      finish(done.error);
    }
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

  BLOCKARC_ALWAYS_INLINE void call_handler(io_report& report) const {
    const std::error_code error = to_error_code(report.error);
    single_handler ? single_handler(std::move(report.bytes), error)
                   : handler(report.done, std::move(report.bytes), error);
  }

  const operation_kind action;
  queue_pin queue;  // A shutdown has neither a queue nor a handler.
  io_handler handler;
  single_io_handler single_handler;  // In its place, for a read that ends with its first bytes.
  delivery_policy policy;
  file_position offset;
  std::uint64_t length = 0;  // A stream may be longer than the address space.
  io::data bytes;            // All that is to be written, or what has been read and not reported.

 private:
  BLOCKARC_ALWAYS_INLINE transfer transfer_some(endpoint& port, read_buffer& buffer) noexcept {
    if (action == operation_kind::shutdown) return port.shut_down_sending();
    const file_position at = offset ? file_position(*offset + moved_) : std::nullopt;
    if (action == operation_kind::write) {
      return port.write(at, data_access::tree(bytes), byte_count(moved_).at_most());
    }
    io::data piece;
    const std::size_t size = byte_count(length - moved_).at_most(policy.high_water - bytes.size());
    transfer done = buffer.read(port, at, size, piece);
    attempt([&] { bytes += piece; },
            [&] {
              stranded_ = piece;
              done.error = ENOMEM;
            });
    return done;
  }

  bool finished_ = false;
  int error_ = 0;
  std::uint64_t moved_ = 0;
  std::uint64_t reported_ = 0;
  nanos next_tick_ = end_of_time;
  io::data stranded_;  // Read, but there was no memory to join it to `bytes`.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
