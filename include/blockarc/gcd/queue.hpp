// Queues: attributes, creation, targets, specific values and assertions.
#pragma once

#include <blockarc/dispatch/main_loop.hpp>
#include <blockarc/gcd/core/queue_name.hpp>

#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct destroyed_specific final : specific_pointer {
  destroyed_specific(void* kept, void (*with)(void*)) noexcept
      : specific_pointer(kept), destructor(with) {}
  ~destroyed_specific() override {
    if (destructor == nullptr) return;
    post_or_run(root_queue(), [with = destructor, kept = value] { with(kept); });
  }

  void (*destructor)(void*);
};

/// The frame in which the running task is on `queue`: directly, through targets or through syncs.
inline const frame* frame_on(const queue_state& queue) {
  if (queue.role() == queue_role::main && on_main_thread()) return &this_runtime().main_frame;
  for (const frame* each = this_thread().innermost_frame; each != nullptr; each = each->outer) {
    for (const frame* link = each; link != nullptr; link = link->target) {
      if (link->queue == &queue) return link;
    }
    if (each->on_behalf) break;
  }
  return nullptr;
}

inline queue_state& current_queue() {
  const frame* current = current_frame();
  return current != nullptr ? *current->queue : root_queue();
}

}  // namespace detail

namespace gcd {
namespace names {

using detail::dispatch_queue_attr_s;
using detail::dispatch_queue_s;
using dispatch_queue_t = dispatch_queue_s*;
using dispatch_queue_global_t = dispatch_queue_t;
using dispatch_queue_serial_t = dispatch_queue_t;
using dispatch_queue_main_t = dispatch_queue_t;
using dispatch_queue_concurrent_t = dispatch_queue_t;
using dispatch_queue_attr_t = dispatch_queue_attr_s*;
using dispatch_queue_priority_t = long;

enum dispatch_autorelease_frequency_t : unsigned long {
  DISPATCH_AUTORELEASE_FREQUENCY_INHERIT,
  DISPATCH_AUTORELEASE_FREQUENCY_WORK_ITEM,
  DISPATCH_AUTORELEASE_FREQUENCY_NEVER,
};

inline dispatch_queue_attr_t dispatch_queue_attr_make_initially_inactive(
    dispatch_queue_attr_t attribute) {
  detail::queue_options options = detail::options_of(attribute);
  options.inactive = true;
  return detail::attribute_for(options);
}

/// Every asynchronous task has a pool of its own, whatever the frequency.
inline dispatch_queue_attr_t dispatch_queue_attr_make_with_autorelease_frequency(
    dispatch_queue_attr_t attribute, unsigned long frequency) {
  if (frequency > DISPATCH_AUTORELEASE_FREQUENCY_NEVER) return attribute;
  detail::queue_options options = detail::options_of(attribute);
  options.autorelease = static_cast<unsigned>(frequency);
  return detail::attribute_for(options);
}

/// NULL if there is no such class or relative priority.
inline dispatch_queue_attr_t dispatch_queue_attr_make_with_qos_class(
    dispatch_queue_attr_t attribute, dispatch_qos_class_t qos_class, int relative_priority) {
  if (!detail::is_valid_qos(qos_class, relative_priority)) return nullptr;
  detail::queue_options options = detail::options_of(attribute);
  options.qos = qos_class;
  options.relative_priority = qos_class != detail::qos_unspecified ? relative_priority : 0;
  return detail::attribute_for(options);
}

[[nodiscard]] inline dispatch_queue_t dispatch_queue_create(const char* label,
                                                            dispatch_queue_attr_t attribute) {
  return dispatch_queue_s::create(label, detail::options_of(attribute), nullptr, false);
}

/// The target is then fixed, from the moment the queue is active.
[[nodiscard]] inline dispatch_queue_t dispatch_queue_create_with_target(
    const char* label, dispatch_queue_attr_t attribute, dispatch_queue_t target) {
  return dispatch_queue_s::create(label, detail::options_of(attribute), target, true);
}

inline dispatch_queue_main_t dispatch_get_main_queue() {
  return dispatch_queue_s::of(*detail::ensure_runtime().main_frame.queue);
}

/// `identifier` is a priority or a QoS class. NULL if it is neither, or `flags` are unknown.
inline dispatch_queue_global_t dispatch_get_global_queue(std::intptr_t identifier,
                                                         std::uintptr_t flags) {
  constexpr std::uintptr_t overcommit = 2;  // Not in the headers, but programs pass it.
  const auto level = detail::priority_for(identifier);
  if (!level || (flags & ~overcommit) != 0) return nullptr;
  return dispatch_queue_s::of(detail::root_queue(*level));
}

/// Outside any task: the main queue on the main thread, else the default global queue.
inline dispatch_queue_t dispatch_get_current_queue() {
  return dispatch_queue_s::of(detail::current_queue());
}

/// NULL is the current queue.
inline const char* dispatch_queue_get_label(dispatch_queue_t queue) {
  return detail::c_label(queue != nullptr ? queue->state : detail::current_queue());
}

inline dispatch_qos_class_t dispatch_queue_get_qos_class(dispatch_queue_t queue,
                                                         int* relative_priority) {
  const detail::queue_options& options = detail::required(queue, __func__).options;
  if (relative_priority != nullptr) *relative_priority = options.relative_priority;
  return static_cast<dispatch_qos_class_t>(options.qos);
}

/// NULL is the default global queue.
inline void dispatch_set_target_queue(dispatch_object_t object, dispatch_queue_t queue) {
  dispatch_object_s& changed = detail::required(object, __func__);
  detail::or_abort([&] { changed.set_target(detail::state_or_default(queue)); });
}

/// Serves the main queue for good.
[[noreturn]] inline void dispatch_main() {
  for (;;) detail::or_abort(dispatch::run_main);
}

/// `destructor` gets `context` on the default global queue, once that has been replaced or the
/// queue has gone. A NULL context removes the key.
inline void dispatch_queue_set_specific(dispatch_queue_t queue, const void* key, void* context,
                                        dispatch_function_t destructor) {
  detail::queue_state& state = detail::required(queue, __func__).state;
  if (key == nullptr) return;
  strong<detail::destroyed_specific> value;
  if (context != nullptr) value = make<detail::destroyed_specific>(context, destructor);
  detail::scope_exit still_the_callers{[&] {
    if (value) value->destructor = nullptr;
  }};
  detail::or_abort([&] { detail::set_specific_at(state, key, value); });
  still_the_callers.dismiss();
}

/// Of this queue alone.
inline void* dispatch_queue_get_specific(dispatch_queue_t queue, const void* key) {
  const auto* values = detail::specific_values::if_any(detail::required(queue, __func__).state);
  return values != nullptr && key != nullptr ? detail::specific_pointer::in(*values, key) : nullptr;
}

/// Of the current queue, or the nearest of its targets that has one.
inline void* dispatch_get_specific(const void* key) {
  return key != nullptr ? dispatch::get_specific(key) : nullptr;
}

/// Aborts unless the caller is on `queue`: directly, through targets, or inside a sync from there.
inline void dispatch_assert_queue(dispatch_queue_t queue) {
  if (detail::frame_on(detail::required(queue, __func__).state) != nullptr) return;
  detail::fatal({"dispatch_assert_queue failed: the caller is not on ", queue->description()});
}

inline void dispatch_assert_queue_barrier(dispatch_queue_t queue) {
  const detail::frame* held = detail::frame_on(detail::required(queue, __func__).state);
  if (held != nullptr && held->exclusive) return;
  detail::fatal({"dispatch_assert_queue_barrier failed: the caller is not a barrier on ",
                 queue->description()});
}

inline void dispatch_assert_queue_not(dispatch_queue_t queue) {
  if (detail::frame_on(detail::required(queue, __func__).state) == nullptr) return;
  detail::fatal({"dispatch_assert_queue_not failed: the caller is on ", queue->description()});
}

}  // namespace names

/// The same queue. The caller keeps its reference.
[[nodiscard]] inline dispatch::queue to_handle(names::dispatch_queue_t queue) {
  detail::required(queue, __func__).mark_shared();
  return detail::handle_access::wrap<dispatch::queue>(queue->state);
}

/// The same queue, and always the same pointer, with a reference for the caller to release.
[[nodiscard]] inline names::dispatch_queue_t from_handle(const dispatch::queue& queue) {
  names::dispatch_queue_t name = names::dispatch_queue_s::of(detail::handle_access::state(queue));
  name->mark_shared();
  name->add_reference();
  return name;
}

}  // namespace gcd
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
