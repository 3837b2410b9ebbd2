// Submitting work to a queue.
//
// Each call has three forms. The template takes any callable without first making a block of it.
// The one for dispatch_block_t has the C signature, for a function pointer. The last takes a
// function and its context. A template that notes its caller's line has a variadic twin that does
// not, for a pointer such as `&dispatch_async<F>`.
#pragma once

#include <blockarc/gcd/block.hpp>

#include <concepts>
#include <cstddef>
#include <string_view>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct bound_function {
  bound_function(void (*called)(void*), void* with, std::string_view caller) noexcept
      : function(called), context(with) {
    require_callable(called, caller);
  }

  void operator()() const { function(context); }

  void (*function)(void*);
  void* context;
};

template <class F>
void c_async(dispatch_queue_s* queue, F&& f, bool barrier, std::string_view caller, site at) {
  detail::require_callable(f, caller);
  barrier = barrier || detail::is_barrier_block(f);
  detail::post_to(required(queue, caller).state, std::forward<F>(f), barrier, at);
}

template <class F>
void c_sync(dispatch_queue_s* queue, F& f, bool barrier, std::string_view caller) {
  detail::require_callable(f, caller);
  or_abort([&] {
    detail::sync(required(queue, caller).state, barrier || detail::is_barrier_block(f),
                 [&f] { detail::invoke_as<void>(f); });
  });
}

inline void submit_at(deadline due, queue_state& queue, Block<void()> body, bool barrier, site at) {
  if (barrier) body = [&queue, block = std::move(body)] { post_to(queue, block, true); };
  const dispatch::work_item item{std::move(body)};
  or_abort([&] { handle_access::state(item).submit_at(queue, due, at); });
}

/// The global queue that the caller's targets end in, or else the default one.
inline queue_state& queue_for_apply() {
  const frame* current = this_thread().innermost_frame;
  queue_state* root = current != nullptr ? last_target(*current).queue : nullptr;
  return root != nullptr && root->role() == queue_role::global ? *root : root_queue();
}

}  // namespace detail

namespace gcd::names {

template <detail::deduced_only..., detail::task_body F>
void dispatch_async(dispatch_queue_t queue, F&& block, detail::site at = detail::site::current()) {
  detail::c_async(queue, std::forward<F>(block), false, __func__, at);
}
template <detail::task_body... F>
  requires(sizeof...(F) == 1)
void dispatch_async(dispatch_queue_t queue, F&&... block) {
  dispatch_async(queue, std::forward<F>(block)..., {});
}
inline void dispatch_async(dispatch_queue_t queue, dispatch_block_t block) {
  dispatch_async<decltype(block)&>(queue, block);
}
inline void dispatch_async_f(dispatch_queue_t queue, void* context, dispatch_function_t work) {
  dispatch_async(queue, detail::bound_function(work, context, __func__), {});
}

template <detail::deduced_only..., detail::task_body F>
void dispatch_barrier_async(dispatch_queue_t queue, F&& block,
                            detail::site at = detail::site::current()) {
  detail::c_async(queue, std::forward<F>(block), true, __func__, at);
}
template <detail::task_body... F>
  requires(sizeof...(F) == 1)
void dispatch_barrier_async(dispatch_queue_t queue, F&&... block) {
  dispatch_barrier_async(queue, std::forward<F>(block)..., {});
}
inline void dispatch_barrier_async(dispatch_queue_t queue, dispatch_block_t block) {
  dispatch_barrier_async<decltype(block)&>(queue, block);
}
inline void dispatch_barrier_async_f(dispatch_queue_t queue, void* context,
                                     dispatch_function_t work) {
  dispatch_barrier_async(queue, detail::bound_function(work, context, __func__), {});
}

/// Aborts, and names the queues, if it could never finish.
template <std::invocable F>
void dispatch_sync(dispatch_queue_t queue, F&& block) {
  detail::c_sync(queue, block, false, __func__);
}
inline void dispatch_sync(dispatch_queue_t queue, dispatch_block_t block) {
  dispatch_sync<decltype(block)&>(queue, block);
}
inline void dispatch_sync_f(dispatch_queue_t queue, void* context, dispatch_function_t work) {
  dispatch_sync(queue, detail::bound_function(work, context, __func__));
}

template <std::invocable F>
void dispatch_barrier_sync(dispatch_queue_t queue, F&& block) {
  detail::c_sync(queue, block, true, __func__);
}
inline void dispatch_barrier_sync(dispatch_queue_t queue, dispatch_block_t block) {
  dispatch_barrier_sync<decltype(block)&>(queue, block);
}
inline void dispatch_barrier_sync_f(dispatch_queue_t queue, void* context,
                                    dispatch_function_t work) {
  dispatch_barrier_sync(queue, detail::bound_function(work, context, __func__));
}

/// The same as dispatch_sync.
template <std::invocable F>
void dispatch_async_and_wait(dispatch_queue_t queue, F&& block) {
  detail::c_sync(queue, block, false, __func__);
}
inline void dispatch_async_and_wait(dispatch_queue_t queue, dispatch_block_t block) {
  dispatch_async_and_wait<decltype(block)&>(queue, block);
}
inline void dispatch_async_and_wait_f(dispatch_queue_t queue, void* context,
                                      dispatch_function_t work) {
  dispatch_async_and_wait(queue, detail::bound_function(work, context, __func__));
}

template <std::invocable F>
void dispatch_barrier_async_and_wait(dispatch_queue_t queue, F&& block) {
  detail::c_sync(queue, block, true, __func__);
}
inline void dispatch_barrier_async_and_wait(dispatch_queue_t queue, dispatch_block_t block) {
  dispatch_barrier_async_and_wait<decltype(block)&>(queue, block);
}
inline void dispatch_barrier_async_and_wait_f(dispatch_queue_t queue, void* context,
                                              dispatch_function_t work) {
  dispatch_barrier_async_and_wait(queue, detail::bound_function(work, context, __func__));
}

/// With DISPATCH_TIME_FOREVER, the block is dropped.
template <detail::deduced_only..., detail::keepable_as<void> F>
void dispatch_after(dispatch_time_t when, dispatch_queue_t queue, F&& block,
                    detail::site at = detail::site::current()) {
  detail::queue_state& state = detail::required(queue, __func__).state;
  detail::require_callable(block, __func__);
  if (when == DISPATCH_TIME_FOREVER) return;
  if (when == DISPATCH_TIME_NOW)
    return detail::c_async(queue, std::forward<F>(block), false, __func__, at);
  const bool barrier = detail::is_barrier_block(block);
  detail::submit_at(detail::decode_time(when), state,
                    detail::block_at<void()>(std::forward<F>(block), at), barrier, at);
}
template <detail::keepable_as<void>... F>
  requires(sizeof...(F) == 1)
void dispatch_after(dispatch_time_t when, dispatch_queue_t queue, F&&... block) {
  dispatch_after(when, queue, std::forward<F>(block)..., {});
}
inline void dispatch_after(dispatch_time_t when, dispatch_queue_t queue, dispatch_block_t block) {
  dispatch_after<decltype(block)&>(when, queue, block);
}
inline void dispatch_after_f(dispatch_time_t when, dispatch_queue_t queue, void* context,
                             dispatch_function_t work) {
  dispatch_after(when, queue, detail::bound_function(work, context, __func__), {});
}

/// Calls `block(i)` for each `i < iterations`, and waits. The queue may be DISPATCH_APPLY_AUTO.
template <std::invocable<std::size_t> F>
void dispatch_apply(std::size_t iterations, dispatch_queue_t queue, F&& block) {
  detail::require_callable(block, __func__);
  const auto runner = detail::handle_access::wrap<dispatch::queue>(
      queue != nullptr ? queue->state : detail::queue_for_apply());
  detail::or_abort([&] { runner.apply(iterations, block); });
}
inline void dispatch_apply(std::size_t iterations, dispatch_queue_t queue,
                           detail::block_type<void, std::size_t> block) {
  dispatch_apply<decltype(block)&>(iterations, queue, block);
}
inline void dispatch_apply_f(std::size_t iterations, dispatch_queue_t queue, void* context,
                             void (*work)(void*, std::size_t)) {
  detail::require_callable(work, __func__);
  dispatch_apply(iterations, queue, [=](std::size_t index) { work(context, index); });
}

}  // namespace gcd::names
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
