// Values attached to a queue, which its tasks can look up.
#pragma once

#include <blockarc/arc/associated.hpp>
#include <blockarc/dispatch/core/roots.hpp>

#include <optional>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Carries a queue's values as associations: those of typed keys on itself, and those keyed by an
/// address on a second object, so that the two kinds of key cannot collide.
struct specific_values final : object {
  static specific_values& of(queue_state& queue) {
    queue.check_usable();
    return static_cast<specific_values&>(
        *queue.specifics([]() -> id { return make<specific_values>(); }));
  }

  static const specific_values* if_any(queue_state& queue) {
    return static_cast<const specific_values*>(queue.specifics());
  }

  object by_address;
};

/// The first result of `find(values)` that is not empty, from the current queue up its targets.
template <class Find>
auto find_specific(Find find) -> decltype(find(std::declval<const specific_values&>())) {
  for (const frame* each = current_frame(); each != nullptr; each = each->target) {
    const specific_values* values = specific_values::if_any(*each->queue);
    if (values == nullptr) continue;
    if (auto found = find(*values)) return found;
  }
  return {};
}

/// A null `value` removes the key.
inline void set_specific_at(queue_state& queue, const void* key, id value) {
  if (key == nullptr) refuse({"a specific value of ", describe(queue), " needs a non-null key"});
  const object* owner = &specific_values::of(queue).by_address;
  value ? replace_attached(owner, address_of(key), std::move(value))
        : take_attached(owner, address_of(key));
}

/// What is kept for an address key. A subclass may clean up after the pointer.
struct specific_pointer : object {
  explicit specific_pointer(void* kept) noexcept : value(kept) {}

  static void* in(const specific_values& values, const void* key) noexcept {
    const id found = find_attached(&values.by_address, address_of(key));
    return found ? static_cast<specific_pointer&>(*found).value : nullptr;
  }

  void* const value;
};

}  // namespace detail

namespace dispatch {

/// Names one queue-specific value of type `V`; usually a static.
template <class V>
using specific_key = association_key<V>;

/// A copy of the value for `key` on the current queue, or on the nearest target that has one.
template <class V>
  requires std::is_copy_constructible_v<V>
[[nodiscard]] std::optional<V> get_specific(const specific_key<V>& key) {
  return detail::find_specific(
      [&](const detail::specific_values& values) { return get_associated(&values, key); });
}

/// The pointer that was set under an address, as in C, found in the same places; or null.
[[nodiscard]] inline void* get_specific(const void* key) {
  return detail::find_specific([&](const detail::specific_values& values) {
    return detail::specific_pointer::in(values, key);
  });
}

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
