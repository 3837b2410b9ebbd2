// Opt-in: between the pointers of <dispatch/dispatch.h> and the handles of the C++ interface.
//
// Any C++20 file may include this. The functions are defined where the C functions are, and follow
// the rules of gcd::to_handle and gcd::from_handle. Unlike the C functions, they may throw.
#pragma once

#include <blockarc/c_api/declarations.hpp>
#include <blockarc/dispatch.hpp>
#include <blockarc/io/data.hpp>

#if BLOCKARC_DETAIL_POSIX
#include <blockarc/io/channel.hpp>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace libdispatch {

/// The same object, or for data the same bytes. The caller keeps its reference.
[[nodiscard]] BLOCKARC_VISIBLE dispatch::queue to_handle(::dispatch_queue_s* queue);
[[nodiscard]] BLOCKARC_VISIBLE dispatch::group to_handle(::dispatch_group_s* group);
[[nodiscard]] BLOCKARC_VISIBLE dispatch::semaphore to_handle(::dispatch_semaphore_s* semaphore);
[[nodiscard]] BLOCKARC_VISIBLE io::data to_handle(::dispatch_data_s* data);
[[nodiscard]] BLOCKARC_VISIBLE dispatch::source to_handle(::dispatch_source_s* source);

/// The same object, with a reference for the caller to release.
[[nodiscard]] BLOCKARC_VISIBLE ::dispatch_queue_s* from_handle(const dispatch::queue& queue);
[[nodiscard]] BLOCKARC_VISIBLE ::dispatch_group_s* from_handle(const dispatch::group& group);
[[nodiscard]] BLOCKARC_VISIBLE ::dispatch_semaphore_s* from_handle(
    const dispatch::semaphore& semaphore);
[[nodiscard]] BLOCKARC_VISIBLE ::dispatch_data_s* from_handle(const io::data& data);
[[nodiscard]] BLOCKARC_VISIBLE ::dispatch_source_s* from_handle(const dispatch::source& source);
[[nodiscard]] BLOCKARC_VISIBLE ::dispatch_source_s* from_handle(const dispatch::add_source& source);
[[nodiscard]] BLOCKARC_VISIBLE ::dispatch_source_s* from_handle(const dispatch::or_source& source);
[[nodiscard]] BLOCKARC_VISIBLE ::dispatch_source_s* from_handle(
    const dispatch::timer_source& source);

#if BLOCKARC_DETAIL_POSIX
/// Each gives a further channel on the same descriptor. `type` may be DISPATCH_IO_RANDOM.
[[nodiscard]] BLOCKARC_VISIBLE io::channel to_handle(::dispatch_io_s* channel);
[[nodiscard]] BLOCKARC_VISIBLE ::dispatch_io_s* from_handle(const io::channel& channel,
                                                            unsigned long type = 0);
#endif

}  // namespace libdispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
