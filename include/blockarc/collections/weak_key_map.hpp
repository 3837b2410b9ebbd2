// A map from objects that it does not keep alive.
//
// A value is attached to its key like an association, so it is released with the key. The map only
// lists the keys, to count them and to take the values back. The two change together, under the
// lock of the list.
#pragma once

#include <blockarc/arc/associated.hpp>
#include <blockarc/collections/lazy_state.hpp>
#include <blockarc/collections/weak_entries.hpp>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class V>
class key_map_state final : public weak_entries<const object> {
 public:
  key_map_state() noexcept = default;
  key_map_state(const key_map_state&) = delete;
  key_map_state& operator=(const key_map_state&) = delete;

  ~key_map_state() override {
    while (const any_owner key = first_key()) erase(key);
  }

  void set(const any_owner& key, id boxed) {
    auto fresh = make<item>(key, by_identity::hash_of(key));
    if (fresh->target.expired()) return;
    id former;
    locked all{*this};
    item* added = all.find(fresh->hash) == nullptr ? fresh.get() : nullptr;
    if (added != nullptr) all.add(fresh);
    scope_exit undo{[&] {
      if (added != nullptr) all.remove(*added);
    }};
    former = replace_attached(key.get(), number_, boxed);  // A copy, which is not the last.
    undo.dismiss();
  }

  id get(const any_owner& key) noexcept {
    locked all{*this};
    if (all.find(by_identity::hash_of(key)) == nullptr) return nullptr;
    return find_attached(key.get(), number_);
  }

  id erase(const any_owner& key) noexcept {
    locked all{*this};
    item* found = all.find(by_identity::hash_of(key));
    if (found == nullptr) return nullptr;
    all.remove(*found);
    return take_attached(key.get(), number_);
  }

#if BLOCKARC_DETAIL_DIAGNOSTICS
  /// A value is the map's as much as its key's: it can close a cycle through either.
  void visit_references(debug::visitor& visit) {
    std::vector<any_owner> keys;
    {
      locked all{*this};
      keys.reserve(all.count());
      all.filter(
          [&](const item& entry) { return keys.emplace_back(detail::pinned(entry.target)); });
    }
    for (const any_owner& key : keys) {
      if (const id boxed = key ? get(key) : nullptr) visit(static_cast<box<V>&>(*boxed).value);
    }
  }
#endif

 private:
  any_owner first_key() noexcept {
    locked all{*this};
    while (const item* first = all.first_live()) {
      if (any_owner key = detail::pinned(first->target)) return key;
    }
    return nullptr;
  }

  const std::uintptr_t number_ = number_of(key_identity());
};

}  // namespace detail

/// Values by the identity of an object. An entry is gone from the moment its key's last strong
/// reference goes, and its value is released after the key's destructor. A value that owns its key
/// is therefore a cycle. Move-only; all other members are thread-safe.
template <class K, class V>
class weak_key_map {
 public:
  using mapped_type = V;

  constexpr weak_key_map() noexcept = default;

  /// Replaces any earlier value. Does nothing if `key` is null or dying. Throws what forming a weak
  /// reference to it throws, and then changes nothing.
  void set(const strong<const K>& key, V value) {
    if (key) state_.get_or_make().set(key, make<detail::box<V>>(std::in_place, std::move(value)));
  }

  /// A copy of the value, which a concurrent replacement cannot harm; or nothing.
  [[nodiscard]] std::optional<V> get(const strong<const K>& key) const
    requires std::is_copy_constructible_v<V>
  {
    state* all = state_.get();
    return detail::unbox<V>(all != nullptr && key ? all->get(key) : nullptr);
  }

  /// Removes the value, and returns whether there was one.
  bool erase(const strong<const K>& key) noexcept {
    state* all = state_.get();
    return all != nullptr && key && all->erase(key);
  }

  /// Counts the live keys, in linear time.
  [[nodiscard]] std::size_t size() const noexcept {
    state* all = state_.get();
    return all != nullptr ? typename state::locked(*all).count_live() : 0;
  }

  [[nodiscard]] bool empty() const noexcept {
    state* all = state_.get();
    return all == nullptr || typename state::locked(*all).first_live() == nullptr;
  }

 private:
  using state = detail::key_map_state<V>;

  detail::lazy_state<state> state_;
};

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
