// The C functions for channels, dispatch_read and dispatch_write. For POSIX systems.
#pragma once

#include <blockarc/c_api/native_blocks.hpp>
#include <blockarc/gcd/io.hpp>

#include <cstddef>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::c_api {

using c_channel = ::dispatch_io_s*;

inline dispatch_io_s* in(c_channel channel) noexcept { return name_at<dispatch_io_s>(channel); }
inline c_channel out(dispatch_io_s* channel) noexcept { return pointer_to<c_channel>(channel); }

/// Handlers that get their data as a C pointer. Null if the block is.
inline Block<void(dispatch_data_s*, int)> keep_handler(block_of<void, c_data, int> handler) {
  if (handler == nullptr) return nullptr;
  return [block = keep(handler)](dispatch_data_s* data, int error) { block(out(data), error); };
}
inline Block<void(bool, dispatch_data_s*, int)> keep_handler(
    block_of<void, bool, c_data, int> handler) {
  if (handler == nullptr) return nullptr;
  return [block = keep(handler)](bool done, dispatch_data_s* data, int error) {
    block(done, out(data), error);
  };
}

// NOLINTBEGIN(misc-definitions-in-headers, bugprone-reserved-identifier)
extern "C" {

BLOCKARC_DETAIL_C void dispatch_read(int descriptor, std::size_t length, c_queue queue,
                                     block_of<void, c_data, int> handler) {
  or_die(__func__,
         [&] { names::dispatch_read(descriptor, length, in(queue), keep_handler(handler)); });
}
BLOCKARC_DETAIL_C void dispatch_write(int descriptor, c_data data, c_queue queue,
                                      block_of<void, c_data, int> handler) {
  or_die(__func__,
         [&] { names::dispatch_write(descriptor, in(data), in(queue), keep_handler(handler)); });
}

BLOCKARC_DETAIL_C c_channel dispatch_io_create(unsigned long type, int descriptor, c_queue queue,
                                               block_of<void, int> cleanup) {
  return or_null(__func__, [&] {
    return out(names::dispatch_io_create(type, descriptor, in(queue), keep(cleanup)));
  });
}
BLOCKARC_DETAIL_C c_channel dispatch_io_create_with_path(unsigned long type, const char* path,
                                                         int flags, mode_t mode, c_queue queue,
                                                         block_of<void, int> cleanup) {
  return or_null(__func__, [&] {
    return out(
        names::dispatch_io_create_with_path(type, path, flags, mode, in(queue), keep(cleanup)));
  });
}
BLOCKARC_DETAIL_C c_channel dispatch_io_create_with_io(unsigned long type, c_channel other,
                                                       c_queue queue, block_of<void, int> cleanup) {
  return or_null(__func__, [&] {
    return out(names::dispatch_io_create_with_io(type, in(other), in(queue), keep(cleanup)));
  });
}

BLOCKARC_DETAIL_C void dispatch_io_read(c_channel channel, off_t offset, std::size_t length,
                                        c_queue queue, block_of<void, bool, c_data, int> handler) {
  or_die(__func__, [&] {
    names::dispatch_io_read(in(channel), offset, length, in(queue), keep_handler(handler));
  });
}
BLOCKARC_DETAIL_C void dispatch_io_write(c_channel channel, off_t offset, c_data data,
                                         c_queue queue, block_of<void, bool, c_data, int> handler) {
  or_die(__func__, [&] {
    names::dispatch_io_write(in(channel), offset, in(data), in(queue), keep_handler(handler));
  });
}
BLOCKARC_DETAIL_C void dispatch_io_barrier(c_channel channel, c_task barrier) {
  or_die(__func__, [&] { names::dispatch_io_barrier(in(channel), keep(barrier)); });
}
BLOCKARC_DETAIL_C void dispatch_io_close(c_channel channel, unsigned long flags) {
  or_die(__func__, [&] { names::dispatch_io_close(in(channel), flags); });
}

BLOCKARC_DETAIL_C int dispatch_io_get_descriptor(c_channel channel) {
  return or_die(__func__, [&] { return names::dispatch_io_get_descriptor(in(channel)); });
}
BLOCKARC_DETAIL_C void dispatch_io_set_high_water(c_channel channel, std::size_t high_water) {
  or_die(__func__, [&] { names::dispatch_io_set_high_water(in(channel), high_water); });
}
BLOCKARC_DETAIL_C void dispatch_io_set_low_water(c_channel channel, std::size_t low_water) {
  or_die(__func__, [&] { names::dispatch_io_set_low_water(in(channel), low_water); });
}
BLOCKARC_DETAIL_C void dispatch_io_set_interval(c_channel channel, std::uint64_t interval,
                                                unsigned long flags) {
  or_die(__func__, [&] { names::dispatch_io_set_interval(in(channel), interval, flags); });
}

}  // extern "C"
// NOLINTEND(misc-definitions-in-headers, bugprone-reserved-identifier)

}  // namespace detail::c_api
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
