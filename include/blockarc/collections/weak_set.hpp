// A set of objects that it does not keep alive.
#pragma once

#include <blockarc/collections/lazy_state.hpp>
#include <blockarc/collections/weak_entries.hpp>

#include <cstddef>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// Objects by identity, in order of insertion. An object is out of the set from the moment its last
/// strong reference goes. Null is never in it. Move-only; all other members are thread-safe.
template <class T>
class weak_set {
 public:
  using element_type = T;

  constexpr weak_set() noexcept = default;

  /// Adds the object at the end. False if it is there already, or is null or dying. Throws what
  /// forming a weak reference to it throws, and then changes nothing.
  bool insert(const strong<T>& member) {
    if (!member) return false;
    auto fresh = make<typename entries::item>(member, detail::by_identity::hash_of(member));
    if (fresh->target.expired()) return false;
    locked all{state_.get_or_make()};
    if (all.find(fresh->hash) != nullptr) return false;
    all.add(fresh);
    return true;
  }

  /// Removes the object, and returns whether it was there.
  bool erase(const strong<const T>& member) noexcept {
    entries* state = state_.get();
    if (state == nullptr || !member) return false;
    locked all{*state};
    auto* found = all.find(detail::by_identity::hash_of(member));
    if (found != nullptr) all.remove(*found);
    return found != nullptr;
  }

  [[nodiscard]] bool contains(const strong<const T>& member) const noexcept {
    entries* state = state_.get();
    return state != nullptr && member &&
           locked(*state).find(detail::by_identity::hash_of(member)) != nullptr;
  }

  /// Counts the live members, in linear time.
  [[nodiscard]] std::size_t size() const noexcept {
    entries* state = state_.get();
    return state != nullptr ? locked(*state).count_live() : 0;
  }

  [[nodiscard]] bool empty() const noexcept {
    entries* state = state_.get();
    return state == nullptr || locked(*state).first_live() == nullptr;
  }

  void clear() noexcept {
    if (entries* state = state_.get()) locked(*state).clear();
  }

  /// The members, oldest insertion first. The set may be changed while they are being used.
  [[nodiscard]] std::vector<strong<T>> lock() const {
    std::vector<strong<T>> members;
    if (entries* state = state_.get()) {
      locked all{*state};
      members.reserve(all.count());
      all.filter([&](const auto& entry) {
        strong<T> member = detail::pinned(entry.target);
        if (!member) return false;
        members.push_back(std::move(member));
        return true;
      });
    }
    std::erase_if(members, [](const strong<T>& each) {
      return !detail::to_object(each.get())->retain_weak_reference();
    });
    return members;
  }

 private:
  using entries = detail::weak_entries<T>;
  using locked = typename entries::locked;

  detail::lazy_state<entries> state_;
};

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
