// The C functions for blocks that can be cancelled and waited for. gcd.hpp's take the block type of
// the file that includes it, so these go to the work behind the block as those do.
#pragma once

#include <blockarc/c_api/native_blocks.hpp>

#include <cstdint>

// A new block has one count, which is the caller's. Objective-C's ARC has to be told.
#if defined(__BLOCKS__) && defined(__OBJC__)
#if __has_feature(objc_arc)
#define BLOCKARC_DETAIL_RETURNS_BLOCK __attribute__((ns_returns_retained))
#define BLOCKARC_DETAIL_TAKE_BLOCK(address) ((__bridge_transfer c_task)(address))
#endif
#endif
#ifndef BLOCKARC_DETAIL_TAKE_BLOCK
#define BLOCKARC_DETAIL_RETURNS_BLOCK
#define BLOCKARC_DETAIL_TAKE_BLOCK(address) reinterpret_cast<c_task>(address)
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::c_api {

inline void* create_block(const char* caller, unsigned long flags, c_task body) noexcept {
  return or_null(caller, [&] { return native_block_for(work_for(flags, keep(body))); });
}

// NOLINTBEGIN(misc-definitions-in-headers, bugprone-reserved-identifier)
extern "C" {

BLOCKARC_DETAIL_C BLOCKARC_DETAIL_RETURNS_BLOCK c_task dispatch_block_create(unsigned long flags,
                                                                             c_task block) {
  return BLOCKARC_DETAIL_TAKE_BLOCK(create_block(__func__, flags, block));
}
BLOCKARC_DETAIL_C BLOCKARC_DETAIL_RETURNS_BLOCK c_task
dispatch_block_create_with_qos_class(unsigned long flags, names::dispatch_qos_class_t qos_class,
                                     int relative_priority, c_task block) {
  if (!is_valid_qos(qos_class, relative_priority)) return nullptr;
  return BLOCKARC_DETAIL_TAKE_BLOCK(create_block(__func__, flags, block));
}

BLOCKARC_DETAIL_C void dispatch_block_perform(unsigned long flags, DISPATCH_NOESCAPE c_task block) {
  or_die(__func__, [&] { names::dispatch_block_perform(flags, lend(block)); });
}

BLOCKARC_DETAIL_C std::intptr_t dispatch_block_wait(c_task block, c_time timeout) {
  const block_work& work = required_work(lend(block), __func__);
  return wait_result(or_die(__func__, [&] { return work.wait(decode_timeout(timeout)); }));
}
BLOCKARC_DETAIL_C void dispatch_block_notify(c_task block, c_queue queue, c_task notification) {
  const char* const caller = __func__;
  or_die(caller, [&] {
    notify_on(*required_work(lend(block), caller).first_run, required(in(queue), caller).state,
              keep(notification), caller);
  });
}

BLOCKARC_DETAIL_C void dispatch_block_cancel(c_task block) {
  required_work(lend(block), __func__).cancel();
}
BLOCKARC_DETAIL_C std::intptr_t dispatch_block_testcancel(c_task block) {
  return required_work(lend(block), __func__).cancelled() ? 1 : 0;
}

}  // extern "C"
// NOLINTEND(misc-definitions-in-headers, bugprone-reserved-identifier)

}  // namespace detail::c_api
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
