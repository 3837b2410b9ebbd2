// The C functions for objects, time, groups, semaphores and once.
#pragma once

#include <blockarc/c_api/native_blocks.hpp>

#include <cstdarg>
#include <cstdint>

// In the C header these lead to its inline test of the predicate.
#pragma push_macro("dispatch_once")
#pragma push_macro("dispatch_once_f")
#undef dispatch_once
#undef dispatch_once_f

#include <blockarc/gcd/once.hpp>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::c_api {

// NOLINTBEGIN(misc-definitions-in-headers, bugprone-reserved-identifier)
extern "C" {

BLOCKARC_DETAIL_C void dispatch_retain(c_object object) {
  or_die(__func__, [&] { names::dispatch_retain(in(object)); });
}
BLOCKARC_DETAIL_C void dispatch_release(c_object object) {
  or_die(__func__, [&] { names::dispatch_release(in(object)); });
}
BLOCKARC_DETAIL_C void dispatch_activate(c_object object) {
  or_die(__func__, [&] { names::dispatch_activate(in(object)); });
}
BLOCKARC_DETAIL_C void dispatch_suspend(c_object object) {
  or_die(__func__, [&] { names::dispatch_suspend(in(object)); });
}
BLOCKARC_DETAIL_C void dispatch_resume(c_object object) {
  or_die(__func__, [&] { names::dispatch_resume(in(object)); });
}

#ifndef __APPLE__
BLOCKARC_DETAIL_C void* os_retain(void* object) {
  c_api::dispatch_retain(static_cast<c_object>(object));
  return object;
}
BLOCKARC_DETAIL_C void os_release(void* object) {
  c_api::dispatch_release(static_cast<c_object>(object));
}
#endif

BLOCKARC_DETAIL_C void* dispatch_get_context(c_object object) {
  return or_die(__func__, [&] { return names::dispatch_get_context(in(object)); });
}
BLOCKARC_DETAIL_C void dispatch_set_context(c_object object, void* context) {
  or_die(__func__, [&] { names::dispatch_set_context(in(object), context); });
}
BLOCKARC_DETAIL_C void dispatch_set_finalizer_f(c_object object, c_function finalizer) {
  or_die(__func__, [&] { names::dispatch_set_finalizer_f(in(object), finalizer); });
}

BLOCKARC_DISPATCH_GNU(format(printf, 2, 0))
BLOCKARC_DETAIL_C void dispatch_debugv(c_object object, const char* format,
                                       std::va_list arguments) {
  or_die(__func__, [&] { names::dispatch_debugv(in(object), format, arguments); });
}
BLOCKARC_DISPATCH_GNU(format(printf, 2, 3))
BLOCKARC_DETAIL_C void dispatch_debug(c_object object, const char* format, ...) {
  std::va_list arguments;
  va_start(arguments, format);
  c_api::dispatch_debugv(object, format, arguments);
  va_end(arguments);
}

BLOCKARC_DETAIL_C c_time dispatch_time(c_time when, std::int64_t delta) {
  return or_die(__func__, [&] { return names::dispatch_time(when, delta); });
}
BLOCKARC_DETAIL_C c_time dispatch_walltime(const ::timespec* when, std::int64_t delta) {
  return or_die(__func__, [&] { return names::dispatch_walltime(when, delta); });
}

BLOCKARC_DETAIL_C c_group dispatch_group_create() {
  return or_null(__func__, [&] { return out(names::dispatch_group_create()); });
}
BLOCKARC_DETAIL_C void dispatch_group_enter(c_group group) {
  or_die(__func__, [&] { names::dispatch_group_enter(in(group)); });
}
BLOCKARC_DETAIL_C void dispatch_group_leave(c_group group) {
  or_die(__func__, [&] { names::dispatch_group_leave(in(group)); });
}
BLOCKARC_DETAIL_C std::intptr_t dispatch_group_wait(c_group group, c_time timeout) {
  return or_die(__func__, [&] { return names::dispatch_group_wait(in(group), timeout); });
}
BLOCKARC_DETAIL_C void dispatch_group_async(c_group group, c_queue queue, c_task block) {
  or_die(__func__, [&] { names::dispatch_group_async(in(group), in(queue), keep(block)); });
}
BLOCKARC_DETAIL_C void dispatch_group_async_f(c_group group, c_queue queue, void* context,
                                              c_function work) {
  or_die(__func__, [&] { names::dispatch_group_async_f(in(group), in(queue), context, work); });
}
BLOCKARC_DETAIL_C void dispatch_group_notify(c_group group, c_queue queue, c_task block) {
  or_die(__func__, [&] { names::dispatch_group_notify(in(group), in(queue), keep(block)); });
}
BLOCKARC_DETAIL_C void dispatch_group_notify_f(c_group group, c_queue queue, void* context,
                                               c_function work) {
  or_die(__func__, [&] { names::dispatch_group_notify_f(in(group), in(queue), context, work); });
}

BLOCKARC_DETAIL_C c_semaphore dispatch_semaphore_create(std::intptr_t value) {
  return or_null(__func__, [&] { return out(names::dispatch_semaphore_create(value)); });
}
BLOCKARC_DETAIL_C std::intptr_t dispatch_semaphore_wait(c_semaphore semaphore, c_time timeout) {
  return or_die(__func__, [&] { return names::dispatch_semaphore_wait(in(semaphore), timeout); });
}
BLOCKARC_DETAIL_C std::intptr_t dispatch_semaphore_signal(c_semaphore semaphore) {
  return or_die(__func__, [&] { return names::dispatch_semaphore_signal(in(semaphore)); });
}

BLOCKARC_DETAIL_C void dispatch_once(std::intptr_t* predicate, DISPATCH_NOESCAPE c_task block) {
  or_die(__func__, [&] { names::dispatch_once(predicate, lend(block)); });
}
BLOCKARC_DETAIL_C void dispatch_once_f(std::intptr_t* predicate, void* context, c_function work) {
  or_die(__func__, [&] { names::dispatch_once_f(predicate, context, work); });
}

}  // extern "C"
// NOLINTEND(misc-definitions-in-headers, bugprone-reserved-identifier)

}  // namespace detail::c_api
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#pragma pop_macro("dispatch_once")
#pragma pop_macro("dispatch_once_f")
