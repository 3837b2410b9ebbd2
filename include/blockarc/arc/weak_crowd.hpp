// The weak variables of an object that has many, in a hash table by their addresses.
//
// Variables tend to come and go in the order of memory. So neighbours get neighbouring chains, and
// a crowded chain does not spill into the next as it would with open addressing.
#pragma once

#include <blockarc/detail/address_table.hpp>
#include <blockarc/detail/entry_store.hpp>

#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class weak_crowd {
 public:
  struct member {
    std::uintptr_t key;  // The address of the variable.
    std::ptrdiff_t offset;
    entry_number next;
  };

  /// The first addition makes room for this many.
  static constexpr std::size_t least_room = entry_store<member>::segment_entries;

  weak_crowd() noexcept = default;
  weak_crowd(const weak_crowd&) = delete;
  weak_crowd& operator=(const weak_crowd&) = delete;
  ~weak_crowd() {
    members_.free();
    ::operator delete(chains_);
  }

  [[nodiscard]] bool empty() const noexcept { return members_.size() == 0; }

  /// Changes nothing if it throws.
  BLOCKARC_NOINLINE void add(std::uintptr_t variable, std::ptrdiff_t offset) {
    if (2 * members_.size() >= chain_count_) {
      const std::size_t count = chain_count_ == 0 ? 2 * least_room : 2 * chain_count_;
      rechain(allocate_array<entry_number>(count), count);
    }
    link(members_.add({variable, offset, no_entry}));
  }

  // The rest is for a variable that is present.

  [[nodiscard]] std::ptrdiff_t offset_of(std::uintptr_t variable) const noexcept {
    return members_[link_to(variable)].offset;
  }

  BLOCKARC_NOINLINE void move(std::uintptr_t from, std::uintptr_t to) noexcept {
    const entry_number number = unlink(from);
    members_[number].key = to;
    link(number);
  }

  BLOCKARC_NOINLINE void remove(std::uintptr_t variable) noexcept {
    members_.remove(unlink(variable));
    if (!members_.is_sparse()) return;
    members_.pack([](entry_number /*from*/, entry_number /*to*/) {});
    const std::size_t count = std::bit_ceil(2 * (members_.size() + least_room));
    auto* smaller = try_allocate_array<entry_number>(count);
    smaller != nullptr ? rechain(smaller, count) : rechain(chains_, chain_count_);
  }

  template <class Visit>
  void for_each(Visit visit) const {
    members_.for_each([&](const member& each) { visit(each.key); });
  }

 private:
  /// The variables of 512 bytes of memory get consecutive chains.
  [[nodiscard]] entry_number& chain(std::uintptr_t variable) const noexcept {
    const auto start = static_cast<std::size_t>(scatter(variable >> 9) >> 32);
    return chains_[(start + (variable >> 3)) & (chain_count_ - 1)];
  }

  [[nodiscard]] entry_number& link_to(std::uintptr_t variable) const noexcept {
    entry_number* found = &chain(variable);
    while (members_[*found].key != variable) found = &members_[*found].next;
    return *found;
  }

  void link(entry_number number) noexcept {
    entry_number& first = chain(members_[number].key);
    members_[number].next = first;
    first = number;
  }

  entry_number unlink(std::uintptr_t variable) noexcept {
    entry_number& found = link_to(variable);
    const entry_number number = found;
    found = members_[number].next;
    return number;
  }

  void rechain(entry_number* chains, std::size_t count) noexcept {
    if (chains != chains_) ::operator delete(chains_);
    chains_ = chains;
    chain_count_ = count;
    for (std::size_t each = 0; each < count; ++each) chains[each] = no_entry;
    for (entry_number number = 0; number < members_.end(); ++number) {
      if (members_[number].key != 0) link(number);
    }
  }

  entry_store<member> members_;
  entry_number* chains_ = nullptr;
  std::size_t chain_count_ = 0;  // Zero or a power of two.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
