// dispatch_block_t, and blocks that can be cancelled and waited for.
#pragma once

#include <blockarc/gcd/core/block_work.hpp>
#include <blockarc/gcd/queue.hpp>
#include <blockarc/gcd/time.hpp>

#include <concepts>
#include <cstdint>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace gcd::names {

using dispatch_block_t = detail::block_type<void>;

/// Only the first has an effect: a task runs at the priority of its queue.
enum dispatch_block_flags_t : unsigned long {
  DISPATCH_BLOCK_BARRIER = 1,
  DISPATCH_BLOCK_DETACHED = 2,
  DISPATCH_BLOCK_ASSIGN_CURRENT = 4,
  DISPATCH_BLOCK_NO_QOS_CLASS = 8,
  DISPATCH_BLOCK_INHERIT_QOS_CLASS = 16,
  DISPATCH_BLOCK_ENFORCE_QOS_CLASS = 32,
};

constexpr dispatch_block_flags_t operator|(dispatch_block_flags_t a,
                                           dispatch_block_flags_t b) noexcept {
  return static_cast<dispatch_block_flags_t>(+a | +b);
}

}  // namespace gcd::names

namespace detail {

/// Null for unknown flags.
inline strong<block_work> work_for(unsigned long flags, Block<void()> body) {
  require_callable(body, "dispatch_block_create");
  if (flags >= 2 * gcd::names::DISPATCH_BLOCK_ENFORCE_QOS_CLASS) return nullptr;
  return make<block_work>(std::move(body), (flags & gcd::names::DISPATCH_BLOCK_BARRIER) != 0);
}

}  // namespace detail

namespace gcd::names {

// The return type depends on the compiler's options, so it has to be part of the linker's name.
#if BLOCKARC_GCD_NATIVE_BLOCKS
inline namespace with_native_blocks {
#else
inline namespace with_lambdas {
#endif

/// A block for Block_release, which the functions below accept. NULL for unknown flags.
[[nodiscard]] inline dispatch_block_t dispatch_block_create(unsigned long flags,
                                                            detail::c_block<void()> block) {
  strong<detail::block_work> work = detail::work_for(flags, std::move(block));
  if (!work) return nullptr;
  return detail::block_for(std::move(work), std::type_identity<dispatch_block_t>{});
}

/// Also NULL if there is no such class or relative priority.
[[nodiscard]] inline dispatch_block_t dispatch_block_create_with_qos_class(
    unsigned long flags, dispatch_qos_class_t qos_class, int relative_priority,
    detail::c_block<void()> block) {
  if (!detail::is_valid_qos(qos_class, relative_priority)) return nullptr;
  return dispatch_block_create(flags, std::move(block));
}

}  // namespace with_native_blocks, with_lambdas

/// Calls the block.
template <std::invocable F>
void dispatch_block_perform(unsigned long flags, F&& block) {
  detail::require_callable(block, __func__);
  if (flags >= 2 * DISPATCH_BLOCK_ENFORCE_QOS_CLASS) {
    detail::fatal({"dispatch_block_perform was given unknown flags"});
  }
  detail::invoke_as<void>(block);
}

/// Zero once the block's first run has ended, or been skipped; else the time ran out.
inline std::intptr_t dispatch_block_wait(dispatch_block_t block, dispatch_time_t timeout) {
  return detail::wait_result(
      detail::required_work(block, __func__).wait(detail::decode_timeout(timeout)));
}

/// Submits `notification` once the block's first run has ended, or been skipped.
template <detail::task_body F>
void dispatch_block_notify(dispatch_block_t block, dispatch_queue_t queue, F&& notification) {
  detail::notify_on(*detail::required_work(block, __func__).first_run,
                    detail::required(queue, __func__).state, std::forward<F>(notification),
                    __func__);
}

/// Runs that have not started will skip the body.
inline void dispatch_block_cancel(dispatch_block_t block) {
  detail::required_work(block, __func__).cancel();
}

inline std::intptr_t dispatch_block_testcancel(dispatch_block_t block) {
  return detail::required_work(block, __func__).cancelled() ? 1 : 0;
}

/// The generic forms. Groups, semaphores and sources add theirs.
inline std::intptr_t dispatch_wait(dispatch_block_t block, dispatch_time_t timeout) {
  return dispatch_block_wait(block, timeout);
}
template <detail::task_body F>
void dispatch_notify(dispatch_block_t block, dispatch_queue_t queue, F&& notification) {
  dispatch_block_notify(block, queue, std::forward<F>(notification));
}
inline void dispatch_cancel(dispatch_block_t block) { dispatch_block_cancel(block); }
inline std::intptr_t dispatch_testcancel(dispatch_block_t block) {
  return dispatch_block_testcancel(block);
}

}  // namespace gcd::names
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
