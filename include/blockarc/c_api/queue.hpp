// The C functions for queues, and for submitting work to them.
#pragma once

#include <blockarc/c_api/native_blocks.hpp>

#include <cstddef>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::c_api {

// NOLINTBEGIN(misc-definitions-in-headers, bugprone-reserved-identifier)
extern "C" {

BLOCKARC_DETAIL_C c_attribute dispatch_queue_attr_make_initially_inactive(c_attribute attribute) {
  return or_die(__func__, [&] {
    return out(names::dispatch_queue_attr_make_initially_inactive(in(attribute)));
  });
}
BLOCKARC_DETAIL_C c_attribute dispatch_queue_attr_make_with_autorelease_frequency(
    c_attribute attribute, unsigned long frequency) {
  return or_die(__func__, [&] {
    return out(
        names::dispatch_queue_attr_make_with_autorelease_frequency(in(attribute), frequency));
  });
}
BLOCKARC_DETAIL_C c_attribute dispatch_queue_attr_make_with_qos_class(
    c_attribute attribute, names::dispatch_qos_class_t qos_class, int relative_priority) {
  return or_die(__func__, [&] {
    return out(names::dispatch_queue_attr_make_with_qos_class(in(attribute), qos_class,
                                                              relative_priority));
  });
}

BLOCKARC_DETAIL_C c_queue dispatch_queue_create(const char* label, c_attribute attribute) {
  return or_die(__func__, [&] { return out(names::dispatch_queue_create(label, in(attribute))); });
}
BLOCKARC_DETAIL_C c_queue dispatch_queue_create_with_target(const char* label,
                                                            c_attribute attribute, c_queue target) {
  return or_die(__func__, [&] {
    return out(names::dispatch_queue_create_with_target(label, in(attribute), in(target)));
  });
}
BLOCKARC_DETAIL_C ::dispatch_queue_global_s* dispatch_get_global_queue(std::intptr_t identifier,
                                                                       std::uintptr_t flags) {
  return pointer_to<::dispatch_queue_global_s*>(
      or_die(__func__, [&] { return names::dispatch_get_global_queue(identifier, flags); }));
}
BLOCKARC_DETAIL_C c_queue dispatch_get_current_queue() {
  return or_die(__func__, [&] { return out(names::dispatch_get_current_queue()); });
}

BLOCKARC_DETAIL_C const char* dispatch_queue_get_label(c_queue queue) {
  return or_die(__func__, [&] { return names::dispatch_queue_get_label(in(queue)); });
}
BLOCKARC_DETAIL_C names::dispatch_qos_class_t dispatch_queue_get_qos_class(c_queue queue,
                                                                           int* relative_priority) {
  return or_die(__func__,
                [&] { return names::dispatch_queue_get_qos_class(in(queue), relative_priority); });
}
BLOCKARC_DETAIL_C void dispatch_set_target_queue(c_object object, c_queue queue) {
  or_die(__func__, [&] { names::dispatch_set_target_queue(in(object), in(queue)); });
}

BLOCKARC_DETAIL_C DISPATCH_NORETURN void dispatch_main() {
  for (;;) or_die(__func__, [] { names::dispatch_main(); });
}

BLOCKARC_DETAIL_C void dispatch_async(c_queue queue, c_task block) {
  or_die(__func__, [&] { names::dispatch_async(in(queue), keep(block)); });
}
BLOCKARC_DETAIL_C void dispatch_async_f(c_queue queue, void* context, c_function work) {
  or_die(__func__, [&] { names::dispatch_async_f(in(queue), context, work); });
}

BLOCKARC_DETAIL_C void dispatch_barrier_async(c_queue queue, c_task block) {
  or_die(__func__, [&] { names::dispatch_barrier_async(in(queue), keep(block)); });
}
BLOCKARC_DETAIL_C void dispatch_barrier_async_f(c_queue queue, void* context, c_function work) {
  or_die(__func__, [&] { names::dispatch_barrier_async_f(in(queue), context, work); });
}

BLOCKARC_DETAIL_C void dispatch_sync(c_queue queue, DISPATCH_NOESCAPE c_task block) {
  or_die(__func__, [&] { names::dispatch_sync(in(queue), lend(block)); });
}
BLOCKARC_DETAIL_C void dispatch_sync_f(c_queue queue, void* context, c_function work) {
  or_die(__func__, [&] { names::dispatch_sync_f(in(queue), context, work); });
}

BLOCKARC_DETAIL_C void dispatch_barrier_sync(c_queue queue, DISPATCH_NOESCAPE c_task block) {
  or_die(__func__, [&] { names::dispatch_barrier_sync(in(queue), lend(block)); });
}
BLOCKARC_DETAIL_C void dispatch_barrier_sync_f(c_queue queue, void* context, c_function work) {
  or_die(__func__, [&] { names::dispatch_barrier_sync_f(in(queue), context, work); });
}

BLOCKARC_DETAIL_C void dispatch_async_and_wait(c_queue queue, DISPATCH_NOESCAPE c_task block) {
  or_die(__func__, [&] { names::dispatch_async_and_wait(in(queue), lend(block)); });
}
BLOCKARC_DETAIL_C void dispatch_async_and_wait_f(c_queue queue, void* context, c_function work) {
  or_die(__func__, [&] { names::dispatch_async_and_wait_f(in(queue), context, work); });
}

BLOCKARC_DETAIL_C void dispatch_barrier_async_and_wait(c_queue queue,
                                                       DISPATCH_NOESCAPE c_task block) {
  or_die(__func__, [&] { names::dispatch_barrier_async_and_wait(in(queue), lend(block)); });
}
BLOCKARC_DETAIL_C void dispatch_barrier_async_and_wait_f(c_queue queue, void* context,
                                                         c_function work) {
  or_die(__func__, [&] { names::dispatch_barrier_async_and_wait_f(in(queue), context, work); });
}

BLOCKARC_DETAIL_C void dispatch_after(c_time when, c_queue queue, c_task block) {
  or_die(__func__, [&] { names::dispatch_after(when, in(queue), keep(block)); });
}
BLOCKARC_DETAIL_C void dispatch_after_f(c_time when, c_queue queue, void* context,
                                        c_function work) {
  or_die(__func__, [&] { names::dispatch_after_f(when, in(queue), context, work); });
}

BLOCKARC_DETAIL_C void dispatch_apply(std::size_t iterations, c_queue queue,
                                      DISPATCH_NOESCAPE block_of<void, std::size_t> block) {
  or_die(__func__, [&] { names::dispatch_apply(iterations, in(queue), lend(block)); });
}
BLOCKARC_DETAIL_C void dispatch_apply_f(std::size_t iterations, c_queue queue, void* context,
                                        void (*work)(void*, std::size_t)) {
  or_die(__func__, [&] { names::dispatch_apply_f(iterations, in(queue), context, work); });
}

BLOCKARC_DETAIL_C void dispatch_queue_set_specific(c_queue queue, const void* key, void* context,
                                                   c_function destructor) {
  or_die(__func__,
         [&] { names::dispatch_queue_set_specific(in(queue), key, context, destructor); });
}
BLOCKARC_DETAIL_C void* dispatch_queue_get_specific(c_queue queue, const void* key) {
  return or_die(__func__, [&] { return names::dispatch_queue_get_specific(in(queue), key); });
}
BLOCKARC_DETAIL_C void* dispatch_get_specific(const void* key) {
  return or_die(__func__, [&] { return names::dispatch_get_specific(key); });
}

BLOCKARC_DETAIL_C void dispatch_assert_queue(c_queue queue) {
  or_die(__func__, [&] { names::dispatch_assert_queue(in(queue)); });
}
BLOCKARC_DETAIL_C void dispatch_assert_queue_barrier(c_queue queue) {
  or_die(__func__, [&] { names::dispatch_assert_queue_barrier(in(queue)); });
}
BLOCKARC_DETAIL_C void dispatch_assert_queue_not(c_queue queue) {
  or_die(__func__, [&] { names::dispatch_assert_queue_not(in(queue)); });
}

}  // extern "C"
// NOLINTEND(misc-definitions-in-headers, bugprone-reserved-identifier)

}  // namespace detail::c_api
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
