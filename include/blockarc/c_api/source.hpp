// The C functions for sources, and the globals behind their types.
#pragma once

#include <blockarc/c_api/native_blocks.hpp>

#include <cstdint>

struct dispatch_source_type_s {
  blockarc::gcd::names::dispatch_source_type_t stands_for;
};

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::c_api {

// NOLINTBEGIN(misc-definitions-in-headers, bugprone-reserved-identifier)
extern "C" {

BLOCKARC_VISIBLE extern const ::dispatch_source_type_s _dispatch_source_type_data_add{
    &source_type<source_kind::add>};
BLOCKARC_VISIBLE extern const ::dispatch_source_type_s _dispatch_source_type_data_or{
    &source_type<source_kind::bit_or>};
BLOCKARC_VISIBLE extern const ::dispatch_source_type_s _dispatch_source_type_data_replace{
    &source_type<source_kind::replace>};
BLOCKARC_VISIBLE extern const ::dispatch_source_type_s _dispatch_source_type_timer{
    &source_type<source_kind::timer>};
#if BLOCKARC_DETAIL_POSIX
BLOCKARC_VISIBLE extern const ::dispatch_source_type_s _dispatch_source_type_read{
    &source_type<source_kind::read>};
BLOCKARC_VISIBLE extern const ::dispatch_source_type_s _dispatch_source_type_write{
    &source_type<source_kind::write>};
BLOCKARC_VISIBLE extern const ::dispatch_source_type_s _dispatch_source_type_signal{
    &source_type<source_kind::signal>};
#endif
#ifdef __linux__
BLOCKARC_VISIBLE extern const ::dispatch_source_type_s _dispatch_source_type_proc{
    &source_type<source_kind::process>};
BLOCKARC_VISIBLE extern const ::dispatch_source_type_s _dispatch_source_type_vnode{
    &source_type<source_kind::file>};
#endif

BLOCKARC_DETAIL_C c_source dispatch_source_create(const ::dispatch_source_type_s* type,
                                                  std::uintptr_t handle, std::uintptr_t mask,
                                                  c_queue queue) {
  if (type == nullptr) return nullptr;
  return or_null(__func__, [&] {
    return out(names::dispatch_source_create(type->stands_for, handle, mask, in(queue)));
  });
}

BLOCKARC_DETAIL_C void dispatch_source_set_event_handler(c_source source, c_task handler) {
  or_die(__func__, [&] { names::dispatch_source_set_event_handler(in(source), keep(handler)); });
}
BLOCKARC_DETAIL_C void dispatch_source_set_event_handler_f(c_source source, c_function handler) {
  or_die(__func__, [&] { names::dispatch_source_set_event_handler_f(in(source), handler); });
}

BLOCKARC_DETAIL_C void dispatch_source_set_cancel_handler(c_source source, c_task handler) {
  or_die(__func__, [&] { names::dispatch_source_set_cancel_handler(in(source), keep(handler)); });
}
BLOCKARC_DETAIL_C void dispatch_source_set_cancel_handler_f(c_source source, c_function handler) {
  or_die(__func__, [&] { names::dispatch_source_set_cancel_handler_f(in(source), handler); });
}

BLOCKARC_DETAIL_C void dispatch_source_set_registration_handler(c_source source, c_task handler) {
  or_die(__func__,
         [&] { names::dispatch_source_set_registration_handler(in(source), keep(handler)); });
}
BLOCKARC_DETAIL_C void dispatch_source_set_registration_handler_f(c_source source,
                                                                  c_function handler) {
  or_die(__func__, [&] { names::dispatch_source_set_registration_handler_f(in(source), handler); });
}

BLOCKARC_DETAIL_C void dispatch_source_cancel(c_source source) {
  or_die(__func__, [&] { names::dispatch_source_cancel(in(source)); });
}
BLOCKARC_DETAIL_C std::intptr_t dispatch_source_testcancel(c_source source) {
  return or_die(__func__, [&] { return names::dispatch_source_testcancel(in(source)); });
}

BLOCKARC_DETAIL_C std::uintptr_t dispatch_source_get_handle(c_source source) {
  return or_die(__func__, [&] { return names::dispatch_source_get_handle(in(source)); });
}
BLOCKARC_DETAIL_C std::uintptr_t dispatch_source_get_mask(c_source source) {
  return or_die(__func__, [&] { return names::dispatch_source_get_mask(in(source)); });
}
BLOCKARC_DETAIL_C std::uintptr_t dispatch_source_get_data(c_source source) {
  return or_die(__func__, [&] { return names::dispatch_source_get_data(in(source)); });
}

BLOCKARC_DETAIL_C void dispatch_source_merge_data(c_source source, std::uintptr_t value) {
  or_die(__func__, [&] { names::dispatch_source_merge_data(in(source), value); });
}
BLOCKARC_DETAIL_C void dispatch_source_set_timer(c_source source, c_time start,
                                                 std::uint64_t interval, std::uint64_t leeway) {
  or_die(__func__, [&] { names::dispatch_source_set_timer(in(source), start, interval, leeway); });
}

}  // extern "C"
// NOLINTEND(misc-definitions-in-headers, bugprone-reserved-identifier)

}  // namespace detail::c_api
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
