// Channels, dispatch_read and dispatch_write. For POSIX systems.
#pragma once

#include <blockarc/gcd/core/channel_name.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>

#define DISPATCH_IO_STREAM 0
#define DISPATCH_IO_RANDOM 1
#define DISPATCH_IO_STOP 0x1
#define DISPATCH_IO_STRICT_INTERVAL 0x1

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace gcd {
namespace names {

using detail::dispatch_io_s;
using dispatch_io_t = dispatch_io_s*;
using dispatch_fd_t = int;
using dispatch_io_type_t = unsigned long;
using dispatch_io_close_flags_t = unsigned long;
using dispatch_io_interval_flags_t = unsigned long;
using dispatch_io_handler_t = detail::block_type<void, bool, dispatch_data_t, int>;

/// Waits for input, and reads what there is, up to `length`. The handler is submitted once no
/// operation or channel uses the descriptor any more, and so may close it.
inline void dispatch_read(dispatch_fd_t descriptor, std::size_t length, dispatch_queue_t queue,
                          detail::c_block<void(dispatch_data_t, int)> handler) {
  detail::require_callable(handler, __func__);
  detail::transfer_once(descriptor, {.action = detail::operation_kind::read, .length = length},
                        detail::required(queue, __func__).state, std::move(handler));
}

/// Writes `data`. The handler is submitted as dispatch_read's is, and gets what could not be
/// written, or NULL.
inline void dispatch_write(dispatch_fd_t descriptor, dispatch_data_t data, dispatch_queue_t queue,
                           detail::c_block<void(dispatch_data_t, int)> handler) {
  detail::require_callable(handler, __func__);
  const io::data& bytes = detail::required(data, __func__).bytes;
  detail::transfer_once(
      descriptor, {.action = detail::operation_kind::write, .length = bytes.size(), .bytes = bytes},
      detail::required(queue, __func__).state, std::move(handler));
}

/// NULL if there is no such type. `cleanup`, which may be NULL, runs once every channel of the
/// descriptor is closed or gone; or at once, with the error, if the descriptor does not suit.
[[nodiscard]] inline dispatch_io_t dispatch_io_create(dispatch_io_type_t type,
                                                      dispatch_fd_t descriptor,
                                                      dispatch_queue_t queue,
                                                      detail::c_block<void(int)> cleanup) {
  if (type > DISPATCH_IO_RANDOM) return nullptr;
  const bool random = type == DISPATCH_IO_RANDOM;
  return dispatch_io_s::create(detail::basis_for(descriptor, random), random,
                               detail::state_or_default(queue), std::move(cleanup));
}

/// Also NULL if the path is not absolute. The first operation opens it.
[[nodiscard]] inline dispatch_io_t dispatch_io_create_with_path(
    dispatch_io_type_t type, const char* path, int flags, mode_t mode, dispatch_queue_t queue,
    detail::c_block<void(int)> cleanup) {
  if (type > DISPATCH_IO_RANDOM || path == nullptr || *path != '/') return nullptr;
  const bool random = type == DISPATCH_IO_RANDOM;
  return dispatch_io_s::create(detail::basis_for({path, flags, mode}, random), random,
                               detail::state_or_default(queue), std::move(cleanup));
}

/// On the descriptor or the path of `other`, with none of its settings.
[[nodiscard]] inline dispatch_io_t dispatch_io_create_with_io(dispatch_io_type_t type,
                                                              dispatch_io_t other,
                                                              dispatch_queue_t queue,
                                                              detail::c_block<void(int)> cleanup) {
  if (type > DISPATCH_IO_RANDOM) return nullptr;
  const bool random = type == DISPATCH_IO_RANDOM;
  detail::channel_basis basis = detail::required(other, __func__).basis();
  if (const auto control = basis.control) {
    basis = control->path ? detail::basis_for(*control->path, random)
                          : detail::basis_for(control->number(), random);
  }
  return dispatch_io_s::create(std::move(basis), random, detail::state_or_default(queue),
                               std::move(cleanup));
}

/// The offset of a random channel counts from where the descriptor was when the channel was made.
inline void dispatch_io_read(dispatch_io_t channel, off_t offset, std::size_t length,
                             dispatch_queue_t queue,
                             detail::c_block<void(bool, dispatch_data_t, int)> handler) {
  detail::require_callable(handler, __func__);
  detail::required(channel, __func__)
      .transfer({.action = detail::operation_kind::read,
                 .offset = static_cast<std::uint64_t>(offset),
                 .length = length},
                detail::required(queue, __func__).state, std::move(handler));
}

inline void dispatch_io_write(dispatch_io_t channel, off_t offset, dispatch_data_t data,
                              dispatch_queue_t queue,
                              detail::c_block<void(bool, dispatch_data_t, int)> handler) {
  detail::require_callable(handler, __func__);
  const io::data& bytes = detail::required(data, __func__).bytes;
  detail::required(channel, __func__)
      .transfer({.action = detail::operation_kind::write,
                 .offset = static_cast<std::uint64_t>(offset),
                 .length = bytes.size(),
                 .bytes = bytes},
                detail::required(queue, __func__).state, std::move(handler));
}

/// Later operations fail with ECANCELED. With DISPATCH_IO_STOP, so do pending ones.
inline void dispatch_io_close(dispatch_io_t channel, dispatch_io_close_flags_t flags) {
  detail::required(channel, __func__).close((flags & DISPATCH_IO_STOP) != 0);
}

/// Runs on the channel's target, between the earlier and the later transfers of the descriptor.
inline void dispatch_io_barrier(dispatch_io_t channel, detail::c_block<void()> barrier) {
  detail::require_callable(barrier, __func__);
  detail::required(channel, __func__).barrier(std::move(barrier));
}

/// -1 if the channel is closed, or its path has not been opened.
inline dispatch_fd_t dispatch_io_get_descriptor(dispatch_io_t channel) {
  return detail::required(channel, __func__).descriptor();
}

/// For later operations. Each mark moves the other, if that is in its way.
inline void dispatch_io_set_high_water(dispatch_io_t channel, std::size_t high_water) {
  detail::required(channel, __func__).change_policy([=](detail::delivery_policy& policy) {
    policy.high_water = (std::max)(high_water, std::size_t{1});
    policy.low_water = (std::min)(policy.low_water, policy.high_water);
  });
}
inline void dispatch_io_set_low_water(dispatch_io_t channel, std::size_t low_water) {
  detail::required(channel, __func__).change_policy([=](detail::delivery_policy& policy) {
    policy.low_water = (std::max)(low_water, std::size_t{1});
    policy.high_water = (std::max)(policy.high_water, policy.low_water);
  });
}

/// Without DISPATCH_IO_STRICT_INTERVAL the low-water mark still holds, and whatever reaches that
/// is reported at once anyway.
inline void dispatch_io_set_interval(dispatch_io_t channel, std::uint64_t interval,
                                     dispatch_io_interval_flags_t flags) {
  detail::required(channel, __func__).change_policy([=](detail::delivery_policy& policy) {
    policy.strict = interval != 0 && (flags & DISPATCH_IO_STRICT_INTERVAL) != 0;
    policy.interval = policy.strict ? detail::clamped_nanos(interval) : detail::end_of_time;
  });
}

}  // namespace names

/// A further channel on the same descriptor, whose offsets count from the start of the file. The
/// cleanup handlers of the C channels wait until it has gone.
[[nodiscard]] inline io::channel to_handle(names::dispatch_io_t channel) {
  const auto control = detail::required(channel, __func__).basis().control;
  const int descriptor = control ? control->opened_number() : -1;
  auto made = channel->random() ? io::channel::random(descriptor) : io::channel::stream(descriptor);
  detail::attached<detail::descriptor_hold>(detail::handle_access::state(made).state.get(),
                                            detail::key_number(detail::c_key::name), control);
  return made;
}

/// A further channel on the same descriptor, for the caller to release. It keeps a handle.
[[nodiscard]] inline names::dispatch_io_t from_handle(
    const io::channel& channel, names::dispatch_io_type_t type = DISPATCH_IO_STREAM) {
  return names::dispatch_io_create(type, channel.descriptor(), nullptr,
                                   [kept = channel](int /*error*/) { static_cast<void>(kept); });
}

}  // namespace gcd
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
