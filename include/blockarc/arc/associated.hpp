// Storage added to any object from outside.
#pragma once

#include <blockarc/arc/strong.hpp>

#include <atomic>
#include <cstdint>
#include <optional>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

using any_owner = strong<const object>;

/// The key under which `synchronized` attaches its lock. Those of associations follow it.
inline constexpr std::uintptr_t monitor_key = 1;

inline id find_attached(const object* owner, std::uintptr_t key) noexcept {
  if ((header_of(owner).load(std::memory_order_relaxed) & header::has_extras) == 0) return nullptr;
  stripe& home = stripe_for(owner);
  const spin_guard guard{home.lock};
  const extras_entry* entry = home.extras.find(address_of(owner));
  const attachment* found = entry != nullptr ? entry->attachments.find(key) : nullptr;
  return found != nullptr ? found->value : nullptr;
}

/// Calls `change(object*&)` on the owning slot for `key`, under the stripe lock. A new slot is
/// null and must be filled. Changes nothing if it throws.
template <class Change>
auto change_attached(const object* owner, std::uintptr_t key, Change change) {
  header_of(owner).fetch_or(header::has_extras, std::memory_order_relaxed);
  stripe& home = stripe_for(owner);
  const spin_guard guard{home.lock};
  extras_entry* entry = home.extras.find(address_of(owner));
  if (entry == nullptr) {
    entry = &home.extras.insert(address_of(owner));
    *entry = {address_of(owner), {}, release_object};
  }
  attachment* slot = entry->attachments.find(key);
  if (slot == nullptr) {
    slot = &entry->attachments.insert(key);
    slot->value = nullptr;
  }
  return change(slot->value);
}

/// Attaches `value`, which is not null, and returns what it replaced.
inline id replace_attached(const object* owner, std::uintptr_t key, id value) {
  return change_attached(owner, key, [&](object*& slot) {
    return id{adopt, std::exchange(slot, detail::detach(std::move(value)))};
  });
}

inline id take_attached(const object* owner, std::uintptr_t key) noexcept {
  stripe& home = stripe_for(owner);
  const spin_guard guard{home.lock};
  extras_entry* entry = home.extras.find(address_of(owner));
  attachment* slot = entry != nullptr ? entry->attachments.find(key) : nullptr;
  if (slot == nullptr) return nullptr;
  id taken{adopt, slot->value};
  entry->attachments.erase(*slot);
  if (entry->attachments.size() == 0) {
    entry->attachments.free();
    home.extras.erase(*entry);
  }
  return taken;
}

namespace exposed {

/// The identity of a key. It is a number and not the key's address, so that a key of another type
/// that later takes the same address finds nothing.
class key_identity {
 public:
  constexpr key_identity() noexcept = default;
  key_identity(const key_identity&) = delete;
  key_identity& operator=(const key_identity&) = delete;

  static std::uintptr_t number_of(const key_identity& key) noexcept {
    std::uintptr_t number = key.number_.load(std::memory_order_relaxed);
    if (number != 0) return number;
    const std::uintptr_t fresh =
        monitor_key + 1 + this_process().keys_issued.fetch_add(1, std::memory_order_relaxed);
    return key.number_.compare_exchange_strong(number, fresh, std::memory_order_relaxed) ? fresh
                                                                                         : number;
  }

 private:
  mutable std::atomic<std::uintptr_t> number_{0};
};

}  // namespace exposed

inline std::uintptr_t number_of(const key_identity& key) noexcept {
  return key_identity::number_of(key);
}

/// A copy of the `V` in a box, if there is one.
template <class V>
std::optional<V> unbox(const id& boxed) {
  if (!boxed) return std::nullopt;
  return std::optional<V>(std::in_place, std::as_const(static_cast<box<V>&>(*boxed).value));
}

}  // namespace detail

/// Names one association; usually a static. `V` carries the policy: strong, weak, Block or a value.
template <class V>
class association_key : public detail::key_identity {
 public:
  constexpr association_key() noexcept {}  // NOLINT(modernize-use-equals-default): allows `const`.
};

/// Attaches `value` to the object, replacing any earlier one. It dies after the object's
/// destructor has run. Thread-safe. Does nothing if `owner` is null.
template <class V>
void set_associated(const detail::any_owner& owner, const association_key<V>& key,
                    std::type_identity_t<V> value) {
  if (!owner) return;
  detail::replace_attached(owner.get(), detail::number_of(key),
                           make<detail::box<V>>(std::in_place, std::move(value)));
}

/// A copy of the value, which a concurrent replacement cannot harm; or nothing.
template <class V>
  requires std::is_copy_constructible_v<V>
[[nodiscard]] std::optional<V> get_associated(const detail::any_owner& owner,
                                              const association_key<V>& key) {
  return detail::unbox<V>(owner ? detail::find_attached(owner.get(), detail::number_of(key))
                                : nullptr);
}

/// Releases the object's value for `key`, and returns whether there was one.
template <class V>
bool remove_associated(const detail::any_owner& owner, const association_key<V>& key) noexcept {
  return owner && detail::take_attached(owner.get(), detail::number_of(key));
}

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
