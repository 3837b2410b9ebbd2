// Asynchronous reading and writing of a descriptor or a file.
#pragma once

#include <blockarc/io/core/arguments.hpp>
#include <blockarc/io/core/channel_state.hpp>

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <system_error>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class F>
concept cleanup_body = keepable_as<F, void, std::error_code> || task_body<F>;

}  // namespace detail

namespace io {

/// Reads and writes a descriptor in the background, and reports to handlers on queues. A counted
/// handle that is never null; all members are thread-safe. Dropping the last one closes the
/// channel, and pending operations go on.
///
/// An operation calls its handler one or more times, the last with `done`. Reads are carried out
/// and reported in the order of their submission, one call at a time, and so are writes. Every
/// failure of the descriptor or the path reaches the handler. Submitting throws only for lack of
/// memory, threads or descriptors, and the operation is then not accepted.
class channel {
 public:
  using handle_tag = detail::handle_access;
  using handler = Block<void(bool done, data bytes, std::error_code error)>;

  /// As a length: until the end of input.
  static constexpr std::size_t until_end = SIZE_MAX;

  /// Reads and writes at the descriptor's own position, and ignores offsets. The descriptor stays
  /// the caller's: it must be open until the cleanup, and its flags are left as they were.
  [[nodiscard]] static channel stream(int descriptor) {
    return create(detail::channel_kind::stream, descriptor);
  }

  /// Like stream(), but takes offsets, which count from the start of the file. If the descriptor
  /// cannot seek, operations fail with ESPIPE.
  [[nodiscard]] static channel random(int descriptor) {
    return create(detail::channel_kind::random, descriptor);
  }

  /// Opens the path now, as open(2) does, and closes it before the cleanup. The channel takes
  /// offsets if the file can seek.
  [[nodiscard]] static channel open(const detail::path_name& path, int flags = O_RDONLY,
                                    unsigned mode = 0666) {
    return create(path.text, flags, mode);
  }

  /// Reads `length` bytes, or fewer if the input ends or fails first. Each call of the handler gets
  /// the bytes read since the one before, and nothing more is read until it returns.
  void read(detail::byte_count length, const dispatch::queue& target, handler on_read) const {
    submit_read(std::nullopt, length, target, std::move(on_read));
  }
  void read(detail::byte_count offset, detail::byte_count length, const dispatch::queue& target,
            handler on_read) const {
    submit_read(offset.value, length, target, std::move(on_read));
  }

  /// Calls the handler once, with between 1 and `limit` bytes, as soon as there are any; with none
  /// at the end of input or on an error. Throws usage_error if `limit` is 0.
  BLOCKARC_ALWAYS_INLINE void read_some(
      detail::byte_count limit, const dispatch::queue& target,
      Block<void(data bytes, std::error_code error)> on_read) const {
    state().read_some(limit.at_most(), detail::handle_access::state(target), std::move(on_read));
  }

  /// Writes `bytes`, keeping them for as long as that takes. Each call of the handler gets those
  /// not yet written. Never raises SIGPIPE.
  BLOCKARC_ALWAYS_INLINE void write(data bytes, const dispatch::queue& target,
                                    handler on_written) const {
    submit_write(std::nullopt, std::move(bytes), target, std::move(on_written));
  }
  void write(detail::byte_count offset, data bytes, const dispatch::queue& target,
             handler on_written) const {
    submit_write(offset.value, std::move(bytes), target, std::move(on_written));
  }

  /// What has been submitted and neither written nor given up, so that a producer can hold back.
  [[nodiscard]] std::size_t pending_write_bytes() const {
    state().check_usable();
    return state().unwritten.load(std::memory_order_relaxed);
  }

  /// After the earlier writes, shuts down the sending side, so that the peer reads the end of
  /// input. Reads go on, and later writes fail with EPIPE. Throws usage_error if this is not a
  /// socket.
  void close_writing() const { state().close_writing(); }

  /// For later operations: the fewest bytes that are worth a call before the last. The default is
  /// 1, and SIZE_MAX means only the last call. The high-water mark wins if it is lower.
  void set_low_water(detail::byte_count bytes) const {
    state().change_policy([&](auto& policy) { policy.low_water = mark(bytes); });
  }

  /// For later operations: the most bytes that one call delivers, or reports as newly written.
  void set_high_water(detail::byte_count bytes) const {
    state().change_policy([&](auto& policy) { policy.high_water = mark(bytes); });
  }

  /// For later operations: progress below the low-water mark is reported this often; if `strict`,
  /// even when there is none. Zero turns it off.
  template <class Rep, class Period>
  void set_interval(std::chrono::duration<Rep, Period> interval, bool strict = false) const {
    const detail::nanos span = detail::to_nanos(interval);
    if (span != 0) detail::this_runtime().timers(detail::clock_kind::steady).ensure_thread();
    state().change_policy([&](auto& policy) {
      policy.interval = span != 0 ? span : detail::end_of_time;
      policy.strict = strict;
    });
  }

  /// Runs `f` after the handlers of all earlier operations of this channel, and before any later
  /// one starts, so it may use the descriptor. It also runs on a closed or stopped channel.
  template <detail::deduced_only..., detail::task_body F>
  void barrier(const dispatch::queue& target, F&& f,
               detail::site at = detail::site::current()) const {
    state().submit(detail::operation_kind::barrier, std::nullopt, 0, {},
                   detail::handle_access::state(target),
                   detail::ignoring<bool, data, std::error_code>(std::forward<F>(f), at));
  }
  template <detail::deduced_only..., detail::task_body F>
  void barrier(F&& f, detail::site at = detail::site::current()) const {
    barrier(dispatch::queue::global(), std::forward<F>(f), at);
  }

  /// Lets pending operations finish. Later ones fail with ECANCELED.
  void close() const noexcept { state().close(false); }

  /// Closes, and ends pending operations with ECANCELED.
  void stop() const noexcept { state().close(true); }

  /// Runs `f` once, when the channel is closed and its handlers have returned; it may close the
  /// descriptor. It may take a std::error_code: why the descriptor or path was unusable, or closing
  /// the file failed. Replaces an earlier `f`, and still runs if it comes late.
  template <detail::deduced_only..., detail::cleanup_body F>
  void on_cleanup(const dispatch::queue& target, F&& f,
                  detail::site at = detail::site::current()) const {
    detail::queue_state& queue = detail::handle_access::state(target);
    if constexpr (detail::keepable_as<F, void, std::error_code>) {
      state().set_cleanup(queue, detail::block_at<void(std::error_code)>(std::forward<F>(f), at));
    } else {
      state().set_cleanup(queue, detail::ignoring<std::error_code>(std::forward<F>(f), at));
    }
  }
  template <detail::deduced_only..., detail::cleanup_body F>
  void on_cleanup(F&& f, detail::site at = detail::site::current()) const {
    on_cleanup(dispatch::queue::global(), std::forward<F>(f), at);
  }

  /// The channel's descriptor; -1 if it is unusable, and from the cleanup on.
  [[nodiscard]] int descriptor() const { return state().descriptor(); }

  bool operator==(const channel& other) const noexcept = default;

  // For pointers to members, which cannot note the caller's line. See detail/site.hpp.
  template <detail::task_body... F>
    requires(sizeof...(F) == 1)
  void barrier(const dispatch::queue& target, F&&... f) const {
    barrier(target, std::forward<F>(f)..., detail::site{});
  }
  template <detail::task_body... F>
    requires(sizeof...(F) == 1)
  void barrier(F&&... f) const {
    barrier(std::forward<F>(f)..., detail::site{});
  }
  template <detail::cleanup_body... F>
    requires(sizeof...(F) == 1)
  void on_cleanup(const dispatch::queue& target, F&&... f) const {
    on_cleanup(target, std::forward<F>(f)..., detail::site{});
  }
  template <detail::cleanup_body... F>
    requires(sizeof...(F) == 1)
  void on_cleanup(F&&... f) const {
    on_cleanup(std::forward<F>(f)..., detail::site{});
  }

 private:
  friend detail::handle_access;

  explicit channel(strong<detail::channel_owner> owner) noexcept : state_(std::move(owner)) {}

  template <class... Where>
  static channel create(const Where&... where) {
    auto owner = make<detail::channel_owner>();
    owner->state = make<detail::channel_state>(detail::channel_state::make_engine(), where...);
    return channel(std::move(owner));
  }

  static std::size_t mark(detail::byte_count bytes) noexcept {
    return (std::max)(bytes.at_most(), std::size_t{1});
  }

  void submit_read(detail::file_position offset, detail::byte_count length,
                   const dispatch::queue& target, handler on_read) const {
    const std::uint64_t limit = length.value == until_end ? UINT64_MAX : length.value;
    state().submit(detail::operation_kind::read, offset, limit, {},
                   detail::handle_access::state(target), std::move(on_read));
  }

  BLOCKARC_ALWAYS_INLINE void submit_write(detail::file_position offset, data bytes,
                                           const dispatch::queue& target,
                                           handler on_written) const {
    const std::size_t length = bytes.size();
    state().submit(detail::operation_kind::write, offset, length, std::move(bytes),
                   detail::handle_access::state(target), std::move(on_written));
  }

  [[nodiscard]] detail::channel_state& state() const noexcept { return *state_->state; }

  detail::shared_state<detail::channel_owner> state_;
};

}  // namespace io
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
