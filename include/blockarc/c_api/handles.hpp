// The definitions for libdispatch_handles.hpp. They are not inline, so that a file whose options
// would give it another runtime than the C functions have fails to link.
#pragma once

#include <blockarc/c_api/border.hpp>
#include <blockarc/libdispatch_handles.hpp>

#if BLOCKARC_DETAIL_POSIX
#include <blockarc/c_api/io.hpp>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace libdispatch {

// NOLINTBEGIN(misc-definitions-in-headers)
dispatch::queue to_handle(::dispatch_queue_s* queue) {
  return gcd::to_handle(detail::c_api::in(queue));
}
dispatch::group to_handle(::dispatch_group_s* group) {
  return gcd::to_handle(detail::c_api::in(group));
}
dispatch::semaphore to_handle(::dispatch_semaphore_s* semaphore) {
  return gcd::to_handle(detail::c_api::in(semaphore));
}
io::data to_handle(::dispatch_data_s* data) { return gcd::to_handle(detail::c_api::in(data)); }
dispatch::source to_handle(::dispatch_source_s* source) {
  return gcd::to_handle(detail::c_api::in(source));
}

::dispatch_queue_s* from_handle(const dispatch::queue& queue) {
  return detail::c_api::out(gcd::from_handle(queue));
}
::dispatch_group_s* from_handle(const dispatch::group& group) {
  return detail::c_api::out(gcd::from_handle(group));
}
::dispatch_semaphore_s* from_handle(const dispatch::semaphore& semaphore) {
  return detail::c_api::out(gcd::from_handle(semaphore));
}
::dispatch_data_s* from_handle(const io::data& data) {
  return detail::c_api::out(gcd::from_handle(data));
}
::dispatch_source_s* from_handle(const dispatch::source& source) {
  return detail::c_api::out(gcd::from_handle(source));
}
::dispatch_source_s* from_handle(const dispatch::add_source& source) {
  return detail::c_api::out(gcd::from_handle(source));
}
::dispatch_source_s* from_handle(const dispatch::or_source& source) {
  return detail::c_api::out(gcd::from_handle(source));
}
::dispatch_source_s* from_handle(const dispatch::timer_source& source) {
  return detail::c_api::out(gcd::from_handle(source));
}

#if BLOCKARC_DETAIL_POSIX
io::channel to_handle(::dispatch_io_s* channel) {
  return gcd::to_handle(detail::c_api::in(channel));
}
::dispatch_io_s* from_handle(const io::channel& channel, unsigned long type) {
  return detail::c_api::out(gcd::from_handle(channel, type));
}
#endif
// NOLINTEND(misc-definitions-in-headers)

}  // namespace libdispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
