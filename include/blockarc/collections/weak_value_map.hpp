// A map to objects that it does not keep alive.
#pragma once

#include <blockarc/collections/lazy_state.hpp>
#include <blockarc/collections/weak_entries.hpp>

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <memory>  // For std::hash, at a fraction of the cost of <functional>.
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class K, class T>
class value_map_state final : public weak_entries<T, K> {
 public:
  using typename weak_entries<T, K>::item;
  using typename weak_entries<T, K>::locked;

  /// Calls `act(locked&, item*)` with the entry for `key`, or with null if there is none.
  ///
  /// Comparing keys is user code, so the lock is given up for each comparison. That misses nothing:
  /// a new entry goes after all others with its hash, and the search starts again if the entry at
  /// which it stood has been taken out.
  template <class Act>
  auto with_entry(const K& key, std::uintptr_t hash, Act act) {
    strong<item> compared;
    for (bool equal = false;; equal = compared->key == key) {
      strong<item> next;
      {
        locked all{*this};
        if (equal && compared->listed) return act(all, compared.get());
        next = all.find(hash, compared.get());
        if (!next) return act(all, nullptr);
      }
      compared = std::move(next);
    }
  }

#if BLOCKARC_DETAIL_DIAGNOSTICS
  void visit_references(debug::visitor& visit) {
    std::vector<strong<item>> live;
    {
      locked all{*this};
      live.reserve(all.count_live());
      all.filter([&](item& entry) { return live.emplace_back(&entry); });
    }
    for (const strong<item>& each : live) visit(each->key);
  }
#endif
};

}  // namespace detail

/// Objects by a key that has `Hash` and `==`. An entry is gone from the moment its object's last
/// strong reference goes; its key is destroyed by some later call. Move-only; all other members are
/// thread-safe.
template <class K, class T, class Hash = std::hash<K>>
class weak_value_map {
 public:
  using key_type = K;
  using element_type = T;

  constexpr weak_value_map() noexcept = default;

  /// Replaces any earlier entry. A null or dying object only erases that. Throws what moving the
  /// key or forming a weak reference throws, and then changes nothing.
  void set(K key, const strong<T>& value) {
    if (!value) return static_cast<void>(erase(key));
    const std::uintptr_t hash = hash_of(key);
    auto fresh = make<typename state::item>(value, hash, std::move(key));
    state_.get_or_make().with_entry(fresh->key, hash, [&](auto& all, typename state::item* former) {
      all.add(fresh);
      if (former != nullptr && former->listed) all.remove(*former);
    });
  }

  /// The live object, or null.
  [[nodiscard]] strong<T> get(const K& key) const {
    state* entries = state_.get();
    if (entries == nullptr) return nullptr;
    strong<T> found =
        entries->with_entry(key, hash_of(key), [](auto& /*all*/, typename state::item* entry) {
          return entry != nullptr ? detail::pinned(entry->target) : nullptr;
        });
    if (found && !detail::to_object(found.get())->retain_weak_reference()) found.reset();
    return found;
  }

  /// Removes the entry, and returns whether there was one.
  bool erase(const K& key) {
    state* entries = state_.get();
    return entries != nullptr &&
           entries->with_entry(key, hash_of(key), [](auto& all, typename state::item* entry) {
             if (entry != nullptr) all.remove(*entry);
             return entry != nullptr;
           });
  }

  /// Counts the live objects, in linear time.
  [[nodiscard]] std::size_t size() const noexcept {
    state* entries = state_.get();
    return entries != nullptr ? typename state::locked(*entries).count_live() : 0;
  }

  [[nodiscard]] bool empty() const noexcept {
    state* entries = state_.get();
    return entries == nullptr || typename state::locked(*entries).first_live() == nullptr;
  }

 private:
  using state = detail::value_map_state<K, T>;

  static std::uintptr_t hash_of(const K& key) {
    static_assert(
        requires { Hash{}(key), key == key; },
        "blockarc: the key of a weak_value_map needs == and a std::hash, or a third "
        "template argument that hashes it");
    const std::uintptr_t hash = Hash{}(key);
    return hash != 0 ? hash : ~hash;
  }

  detail::lazy_state<state> state_;
};

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
