// Groups.
#pragma once

#include <blockarc/dispatch/group.hpp>
#include <blockarc/gcd/submit.hpp>

#include <cstdint>
#include <string>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

namespace exposed {

struct dispatch_group_s final : state_name<group_state> {
  using state_name::state_name;

  [[nodiscard]] std::string description() const override { return "a group"; }
};

}  // namespace exposed

}  // namespace detail

namespace gcd {
namespace names {

using detail::dispatch_group_s;
using dispatch_group_t = dispatch_group_s*;

/// A group that is not empty outlives its last reference.
[[nodiscard]] inline dispatch_group_t dispatch_group_create() {
  return detail::referenced_name<dispatch_group_s>(*make<detail::group_state>());
}

inline void dispatch_group_enter(dispatch_group_t group) {
  detail::group_state& state = detail::required(group, __func__).state;
  detail::or_abort([&] { state.check_usable(); });
  detail::note_entry(state, {});
  state.enter(detail::group_state::manual);
}

inline void dispatch_group_leave(dispatch_group_t group) {
  detail::group_state& state = detail::required(group, __func__).state;
  detail::or_abort([&] { state.check_usable(); });
  if (!state.leave(detail::group_state::manual)) {
    detail::fatal({"unbalanced dispatch_group_leave: there is no enter to match"});
  }
}

template <detail::deduced_only..., detail::task_body F>
void dispatch_group_async(dispatch_group_t group, dispatch_queue_t queue, F&& block,
                          detail::site at = detail::site::current()) {
  detail::group_state& state = detail::required(group, __func__).state;
  detail::queue_state& target = detail::required(queue, __func__).state;
  detail::require_callable(block, __func__);
  detail::or_abort([&] {
    state.check_usable();
    detail::prepare_to_accept(target);
  });
  const bool barrier = detail::is_barrier_block(block);
  auto* item = detail::make_task<detail::grouped_task>(std::forward<F>(block), at, &target);
  item->barrier = barrier;
  item->group = &state;
  detail::note_entry(state, at);
  state.note_destination(target);
  state.enter_task();
  target.push(item);
}
template <detail::task_body... F>
  requires(sizeof...(F) == 1)
void dispatch_group_async(dispatch_group_t group, dispatch_queue_t queue, F&&... block) {
  dispatch_group_async(group, queue, std::forward<F>(block)..., {});
}
inline void dispatch_group_async(dispatch_group_t group, dispatch_queue_t queue,
                                 dispatch_block_t block) {
  dispatch_group_async<decltype(block)&>(group, queue, block);
}
inline void dispatch_group_async_f(dispatch_group_t group, dispatch_queue_t queue, void* context,
                                   dispatch_function_t work) {
  dispatch_group_async(group, queue, detail::bound_function(work, context, __func__), {});
}

/// Zero once the group is empty; else the time ran out.
inline std::intptr_t dispatch_group_wait(dispatch_group_t group, dispatch_time_t timeout) {
  detail::group_state& state = detail::required(group, __func__).state;
  return detail::wait_result(
      detail::or_abort([&] { return state.wait(detail::decode_timeout(timeout)); }));
}

template <detail::deduced_only..., detail::task_body F>
void dispatch_group_notify(dispatch_group_t group, dispatch_queue_t queue, F&& block,
                           detail::site at = detail::site::current()) {
  detail::notify_on(detail::required(group, __func__).state,
                    detail::required(queue, __func__).state, std::forward<F>(block), __func__, at);
}
template <detail::task_body... F>
  requires(sizeof...(F) == 1)
void dispatch_group_notify(dispatch_group_t group, dispatch_queue_t queue, F&&... block) {
  dispatch_group_notify(group, queue, std::forward<F>(block)..., {});
}
inline void dispatch_group_notify(dispatch_group_t group, dispatch_queue_t queue,
                                  dispatch_block_t block) {
  dispatch_group_notify<decltype(block)&>(group, queue, block);
}
inline void dispatch_group_notify_f(dispatch_group_t group, dispatch_queue_t queue, void* context,
                                    dispatch_function_t work) {
  dispatch_group_notify(group, queue, detail::bound_function(work, context, __func__), {});
}

inline std::intptr_t dispatch_wait(dispatch_group_t group, dispatch_time_t timeout) {
  return dispatch_group_wait(group, timeout);
}
template <detail::task_body F>
void dispatch_notify(dispatch_group_t group, dispatch_queue_t queue, F&& block) {
  dispatch_group_notify(group, queue, std::forward<F>(block), {});
}

}  // namespace names

/// The same object. The caller keeps its reference.
[[nodiscard]] inline dispatch::group to_handle(names::dispatch_group_t group) {
  return detail::handle_access::wrap<dispatch::group>(detail::required(group, __func__).state);
}
[[nodiscard]] inline names::dispatch_group_t from_handle(const dispatch::group& group) {
  return detail::referenced_name<names::dispatch_group_s>(detail::handle_access::state(group));
}

}  // namespace gcd
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
