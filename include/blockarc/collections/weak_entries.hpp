// What the weak collections share: weak references in order of insertion, found by a hash.
//
// An entry is dead when its weak reference is null. Nothing tells the collection so: whoever meets
// a dead entry takes it out, and each insertion sweeps on until it has passed two live ones. That
// keeps the dead in proportion to the living, at a constant cost for each.
//
// The lock may be held while a stripe's is taken. No user code runs under it: entries are made
// before it, and those that are taken out are released after it.
#pragma once

#include <blockarc/arc/weak.hpp>
#include <blockarc/detail/address_table.hpp>
#include <blockarc/detail/simulator.hpp>
#include <blockarc/detail/spin_lock.hpp>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// An entry. It is counted, so that its key can be compared with no lock held.
template <class T, class Key>
struct weak_item final : object {
  template <class... Args>
  weak_item(const strong<T>& referent, std::uintptr_t code, Args&&... args)
      : target(referent), hash(code), key(std::forward<Args>(args)...) {}

  const weak<T> target;
  const std::uintptr_t hash;  // Not zero.
  // The collection's lock guards these four.
  weak_item* earlier = nullptr;
  weak_item* later = nullptr;
  weak_item* same_hash = nullptr;  // The next later one.
  bool listed = false;
  const Key key;
};

/// The key of an entry whose hash is the address of its object. If that entry is live, no other
/// object can have the address.
struct by_identity {
  template <class T>
  static std::uintptr_t hash_of(const strong<T>& pointer) noexcept {
    return address_of(detail::to_object(pointer.get()));
  }
};

template <class T, class Key = by_identity>
class weak_entries : public object {
 public:
  using item = weak_item<T, Key>;

  weak_entries() noexcept = default;
  weak_entries(const weak_entries&) = delete;
  weak_entries& operator=(const weak_entries&) = delete;
  ~weak_entries() override { locked(*this).clear(); }

  /// Holds the lock for a scope, and is the only way to the entries.
  class locked {
   public:
    explicit locked(weak_entries& entries) noexcept : all_(entries) {
      allow_switch("before an operation on a weak collection");
      still_.emplace();
      all_.lock_.lock();
    }
    locked(const locked&) = delete;
    locked& operator=(const locked&) = delete;

    // A key's destructor may destroy the collection.
    ~locked() {
      all_.lock_.unlock();
      still_.reset();
      while (removed_ != nullptr) release_object(std::exchange(removed_, removed_->later));
    }

    /// The first live entry with this hash. With `after`, the next one; or the first again, if that
    /// has been taken out.
    item* find(std::uintptr_t hash, const item* after = nullptr) noexcept {
      item* each = nullptr;
      if (after != nullptr && after->listed) {
        each = after->same_hash;
      } else if (const bucket* found = all_.buckets_.find(hash)) {
        each = found->first;
      }
      while (each != nullptr && each->target.expired()) {
        remove(*std::exchange(each, each->same_hash));
      }
      return each;
    }

    /// Takes over `fresh`, unless it throws.
    void add(strong<item>& fresh) {
      sweep();
      bucket* home = all_.buckets_.find(fresh->hash);
      if (home == nullptr) (home = &all_.buckets_.insert(fresh->hash))->first = nullptr;
      item* added = detail::detach(std::move(fresh));
      link_to(*home, nullptr) = added;
      added->earlier = std::exchange(all_.last_, added);
      (added->earlier != nullptr ? added->earlier->later : all_.first_) = added;
      added->listed = true;
      ++all_.count_;
    }

    /// `entry` is listed.
    void remove(item& entry) noexcept {
      bucket& home = *all_.buckets_.find(entry.hash);
      link_to(home, &entry) = entry.same_hash;
      if (home.first == nullptr) all_.buckets_.erase(home);
      if (all_.unswept_ == &entry) all_.unswept_ = entry.later;
      (entry.earlier != nullptr ? entry.earlier->later : all_.first_) = entry.later;
      (entry.later != nullptr ? entry.later->earlier : all_.last_) = entry.earlier;
      --all_.count_;
      entry.listed = false;
      entry.later = std::exchange(removed_, &entry);
    }

    void clear() noexcept {
      while (all_.first_ != nullptr) remove(*all_.first_);
      all_.buckets_.free();
    }

    /// Takes out each entry for which `keep` gives false, oldest first.
    template <class Keep>
    void filter(Keep keep) noexcept {
      for (item* each = all_.first_; each != nullptr;) {
        item& entry = *std::exchange(each, each->later);
        if (!keep(entry)) remove(entry);
      }
    }

    /// At least the number of live entries.
    [[nodiscard]] std::size_t count() const noexcept { return all_.count_; }

    std::size_t count_live() noexcept {
      filter([](const item& entry) { return !entry.target.expired(); });
      return all_.count_;
    }

    item* first_live() noexcept {
      while (all_.first_ != nullptr && all_.first_->target.expired()) remove(*all_.first_);
      return all_.first_;
    }

   private:
    static item*& link_to(auto& home, const item* entry) noexcept {
      item** link = &home.first;
      while (*link != entry) link = &(*link)->same_hash;
      return *link;
    }

    void sweep() noexcept {
      for (unsigned passed = 0; passed < 2 && all_.first_ != nullptr;) {
        item& entry = all_.unswept_ != nullptr ? *all_.unswept_ : *all_.first_;
        all_.unswept_ = entry.later;
        entry.target.expired() ? remove(entry) : static_cast<void>(++passed);
      }
    }

    weak_entries& all_;
    std::optional<no_switching> still_;  // Loading a weak variable would let other tasks run.
    item* removed_ = nullptr;            // Linked through `later`.
  };

 private:
  struct bucket {
    std::uintptr_t key;
    item* first;
  };

  spin_lock lock_;  // Guards the rest.
  address_table<bucket> buckets_{};
  item* first_ = nullptr;
  item* last_ = nullptr;
  item* unswept_ = nullptr;  // Where the sweep goes on; null for the beginning.
  std::size_t count_ = 0;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
