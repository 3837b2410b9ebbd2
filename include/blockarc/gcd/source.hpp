// Sources.
#pragma once

#include <blockarc/gcd/core/c_block.hpp>
#include <blockarc/gcd/core/source_kinds.hpp>
#include <blockarc/gcd/queue.hpp>
#include <blockarc/gcd/time.hpp>

#include <concepts>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The function gets the context that the source has when it is called.
inline Block<void()> with_context(dispatch_source_s* source, void (*function)(void*)) {
  if (function == nullptr) return nullptr;
  return [source, function] { function(source->context()); };
}

}  // namespace detail

namespace gcd {
namespace names {

using detail::dispatch_source_s;
using detail::dispatch_source_type_s;
using dispatch_source_t = dispatch_source_s*;
using dispatch_source_type_t = const dispatch_source_type_s*;
using dispatch_source_proc_flags_t = unsigned long;
using dispatch_source_timer_flags_t = unsigned long;
using dispatch_source_vnode_flags_t = unsigned long;

/// An inactive source, or NULL if the handle or the mask does not suit the type, or the system
/// lacks the resources. A NULL queue is the default global queue.
[[nodiscard]] inline dispatch_source_t dispatch_source_create(dispatch_source_type_t type,
                                                              std::uintptr_t handle,
                                                              std::uintptr_t mask,
                                                              dispatch_queue_t queue) {
  if (type == nullptr) return nullptr;
  detail::queue_state& target = detail::state_or_default(queue);
  detail::or_abort([&] { target.check_usable(); });
  detail::source_plan plan{type->kind, handle, mask};
  plan.gate =
      dispatch::queue::serial(target.label(), detail::handle_access::wrap<dispatch::queue>(target));
  strong<detail::source_state> state;
  detail::attempt([&] { state = detail::state_for(plan); }, [] {});
  if (!state) return nullptr;
  const auto owner = make<detail::source_owner>(std::move(state));
  dispatch_source_t source = dispatch_source_s::of(*owner, std::move(plan));
  detail::scope_exit undo{[source] {
    source->mark_shared();
    source->release();
  }};
  source->dispatch_object_s::set_target(target);
  source->set_event_handler(nullptr);
  source->set_cancel_handler(nullptr);
  undo.dismiss();
  return source;
}

/// For each kind of handler, NULL removes it, and the `_f` form passes the source's context.
inline void dispatch_source_set_event_handler(dispatch_source_t source,
                                              detail::c_block<void()> handler) {
  dispatch_source_s& changed = detail::required(source, __func__);
  detail::or_abort([&] { changed.set_event_handler(std::move(handler)); });
}
inline void dispatch_source_set_event_handler_f(dispatch_source_t source,
                                                dispatch_function_t handler) {
  dispatch_source_set_event_handler(source, detail::with_context(source, handler));
}

/// Runs once, after dispatch_source_cancel and the last event, if the source is not suspended.
inline void dispatch_source_set_cancel_handler(dispatch_source_t source,
                                               detail::c_block<void()> handler) {
  dispatch_source_s& changed = detail::required(source, __func__);
  detail::or_abort([&] { changed.set_cancel_handler(std::move(handler)); });
}
inline void dispatch_source_set_cancel_handler_f(dispatch_source_t source,
                                                 dispatch_function_t handler) {
  dispatch_source_set_cancel_handler(source, detail::with_context(source, handler));
}

/// Runs once the source is watching, before its first event, unless it has been cancelled.
inline void dispatch_source_set_registration_handler(dispatch_source_t source,
                                                     detail::c_block<void()> handler) {
  dispatch_source_s& changed = detail::required(source, __func__);
  detail::or_abort([&] { changed.set_registration_handler(std::move(handler)); });
}
inline void dispatch_source_set_registration_handler_f(dispatch_source_t source,
                                                       dispatch_function_t handler) {
  dispatch_source_set_registration_handler(source, detail::with_context(source, handler));
}

inline void dispatch_source_cancel(dispatch_source_t source) {
  detail::required(source, __func__).cancel();
}
inline std::intptr_t dispatch_source_testcancel(dispatch_source_t source) {
  dispatch_source_s& asked = detail::required(source, __func__);
  return detail::or_abort([&] { return asked.is_cancelled(); }) ? 1 : 0;
}

inline std::uintptr_t dispatch_source_get_handle(dispatch_source_t source) {
  return detail::required(source, __func__).plan.handle;
}
inline std::uintptr_t dispatch_source_get_mask(dispatch_source_t source) {
  return detail::required(source, __func__).plan.mask;
}

/// For the event handler: what has happened since its last call.
inline std::uintptr_t dispatch_source_get_data(dispatch_source_t source) {
  return detail::required(source, __func__).data();
}

/// Adds, ors or replaces. A sum wraps, and a result of zero is no event.
inline void dispatch_source_merge_data(dispatch_source_t source, std::uintptr_t value) {
  using detail::source_kind;
  const source_kind kind = detail::required(source, __func__).plan.kind;
  if (kind > source_kind::replace) detail::fatal({__func__, " needs a data source"});
  const auto combine = [kind, value](std::uint64_t pending) {
    const auto before = static_cast<std::uintptr_t>(pending);
    return kind == source_kind::add ? before + value
                                    : (kind == source_kind::bit_or ? before | value : value);
  };
  detail::or_abort([&] { static_cast<detail::merge_state&>(source->state).merge(combine); });
}

/// An interval of DISPATCH_TIME_FOREVER fires once. One of zero is one nanosecond.
inline void dispatch_source_set_timer(dispatch_source_t source, dispatch_time_t start,
                                      std::uint64_t interval, std::uint64_t leeway) {
  if (detail::required(source, __func__).plan.kind != detail::source_kind::timer) {
    detail::fatal({__func__, " needs a timer source"});
  }
  detail::or_abort([&] {
    static_cast<detail::timer_state&>(source->state)
        .set(detail::decode_time(start), interval != 0 ? detail::clamped_nanos(interval) : 1,
             detail::clamped_nanos(leeway));
  });
}

inline void dispatch_cancel(dispatch_source_t source) { dispatch_source_cancel(source); }
inline std::intptr_t dispatch_testcancel(dispatch_source_t source) {
  return dispatch_source_testcancel(source);
}

}  // namespace names

/// The same source. The caller keeps its reference. From then on, dropping the last reference or
/// handle counts as cancelling.
[[nodiscard]] inline dispatch::source to_handle(names::dispatch_source_t source) {
  detail::required(source, __func__).mark_shared();
  return detail::handle_access::wrap<dispatch::source>(source->owner());
}

/// If the source began as a C++ handle, its target is fixed and it has no registration handler.
template <std::derived_from<dispatch::source> Source>
[[nodiscard]] names::dispatch_source_t from_handle(const Source& source) {
  using detail::source_kind;
  detail::source_plan plan;
  if (std::derived_from<Source, dispatch::add_source>) plan.kind = source_kind::add;
  if (std::derived_from<Source, dispatch::or_source>) plan.kind = source_kind::bit_or;
  if (std::derived_from<Source, dispatch::timer_source>) plan.kind = source_kind::timer;
  names::dispatch_source_t name = names::dispatch_source_s::of(
      detail::handle_access::state<dispatch::source>(source), std::move(plan));
  name->mark_shared();
  return name;
}

}  // namespace gcd
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
