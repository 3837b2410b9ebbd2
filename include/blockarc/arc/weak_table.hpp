// The half of the side table that maps an object to the addresses of its weak variables.
// Everything here needs the lock of the object's weak stripe.
//
// An object's entries, under its address, take one of two forms:
//
//   few    Up to four, each with one or two variables that have the same offset.
//   crowd  One alone, which leads to a table with an entry for each variable. So an operation takes
//          constant time however many there are.
//
// The offset leads from the `object` to the type that the variable names. It is 0 unless that type
// has `object` as a virtual base, where nothing else can recover it without RTTI.
//
// Many weak variables are temporaries, or captures about to be moved. So the newest variable of a
// stripe is kept beside the lock, and is filed in the table only when another one arrives.
#pragma once

#include <blockarc/detail/atomic.hpp>
#include <blockarc/detail/state.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The storage of a weak variable.
using weak_slot = atomic<object*>;

/// The objects in one page of memory share a stripe, and have consecutive places in its table.
inline constexpr unsigned page_bits = 12;

inline stripe& weak_stripe_for(const object* target) noexcept {
  return this_process().stripes[scatter(address_of(target) >> page_bits) >> (64 - stripe_bits)];
}

struct crowd_entry {
  std::uintptr_t key;  // The address of the variable.
  std::ptrdiff_t offset;
  std::uint32_t next;

  /// The variables of 512 bytes of memory get consecutive places.
  static std::uint32_t place(std::uintptr_t key) noexcept {
    return static_cast<std::uint32_t>((key >> 3) + (scatter(key >> 9) >> 32));
  }
};

using crowd = chained_table<crowd_entry>;

struct weak_entry {
  static constexpr std::size_t most_for_an_object = 4;
  static constexpr std::uintptr_t crowd_mark = 1;

  std::uintptr_t key;     // The address of the object.
  std::uintptr_t first;   // That of a variable, or of the crowd.
  std::uintptr_t second;  // That of another variable, or 0, or crowd_mark.
  std::int32_t offset;
  std::uint32_t next;

  /// One place for each of the smallest allocations, from bits that did not choose the stripe.
  static std::uint32_t place(std::uintptr_t key) noexcept {
    return static_cast<std::uint32_t>((key >> 5) + (scatter(key >> page_bits) >> 24));
  }

  [[nodiscard]] bool is_crowd() const noexcept { return second == crowd_mark; }
  [[nodiscard]] crowd& many() const noexcept { return *pointer_at<crowd>(first); }
};

inline void disperse(crowd& many) noexcept {
  many.free();
  delete &many;
}

/// The entry of a variable that has been filed, or that of its crowd.
BLOCKARC_ALWAYS_INLINE weak_entry& entry_of(stripe& home, const object* target,
                                            const weak_slot& slot) noexcept {
  return *home.weak.find(address_of(target), [&](const weak_entry& entry) {
    return entry.first == address_of(&slot) || entry.second == address_of(&slot) ||
           entry.is_crowd();
  });
}

/// few -> crowd. Changes nothing if it throws.
BLOCKARC_COLD inline void form_crowd(stripe& home, std::uintptr_t target, crowd_entry newcomer) {
  crowd& many = *new crowd;
  scope_exit undo{[&] { disperse(many); }};
  static_assert(2 * weak_entry::most_for_an_object < crowd::segment_entries);
  many.insert(newcomer);  // That makes room for the others too.
  home.weak.insert({target, address_of(&many), weak_entry::crowd_mark, 0, 0});
  undo.dismiss();
  home.weak.erase_if(target, [&](const weak_entry& entry) {
    if (entry.is_crowd()) return false;
    many.insert({entry.first, entry.offset, 0});
    if (entry.second != 0) many.insert({entry.second, entry.offset, 0});
    return true;
  });
}

BLOCKARC_NOINLINE inline void join_crowd(crowd& many, crowd_entry newcomer) {
  many.insert(newcomer);
}

/// True if that was the last of the crowd, which is then gone.
BLOCKARC_NOINLINE inline bool leave_crowd(crowd& many, const weak_slot& slot) noexcept {
  many.erase(address_of(&slot));
  if (many.size() != 0) return false;
  disperse(many);
  return true;
}

BLOCKARC_NOINLINE inline void move_in_crowd(crowd& many, const weak_slot& from,
                                            const weak_slot& to) noexcept {
  const std::ptrdiff_t offset = many.find(address_of(&from))->offset;
  many.erase(address_of(&from));
  many.insert({address_of(&to), offset, 0});
}

/// Changes nothing if it throws.
BLOCKARC_NOINLINE inline void file_newest(stripe& home) {
  const std::uintptr_t target = address_of(home.newest_target);
  const std::uintptr_t variable = home.newest.key;
  const std::ptrdiff_t offset = home.newest.offset;
  std::size_t entries = 0;
  weak_entry* room = home.weak.find(target, [&](const weak_entry& entry) {
    ++entries;
    return (entry.second == 0 && entry.offset == offset) || entry.is_crowd();
  });
  const auto narrow = static_cast<std::int32_t>(offset);
  if (room != nullptr) {
    if (room->is_crowd()) return join_crowd(room->many(), {variable, offset, 0});
    room->second = variable;
  } else if (entries < weak_entry::most_for_an_object && narrow == offset) {
    home.weak.insert({target, variable, 0, narrow, 0});
  } else {
    form_crowd(home, target, {variable, offset, 0});
  }
}

inline bool is_newest(const stripe& home, const weak_slot& slot) noexcept {
  return home.newest.key == address_of(&slot);
}

/// Changes nothing if it throws.
inline void register_weak(stripe& home, const object* target, const weak_slot& slot,
                          std::ptrdiff_t offset) {
  if (home.newest.key != 0) file_newest(home);
  home.newest_target = target;
  home.newest = {address_of(&slot), offset};
}

inline std::ptrdiff_t offset_in(const weak_entry& entry, const weak_slot& slot) noexcept {
  return entry.is_crowd() ? entry.many().find(address_of(&slot))->offset : entry.offset;
}

/// Registers `copy` as `original` is. Changes nothing if it throws.
inline void register_copy(stripe& home, const object* target, const weak_slot& original,
                          const weak_slot& copy) {
  if (is_newest(home, original)) return register_weak(home, target, copy, home.newest.offset);
  weak_entry& entry = entry_of(home, target, original);
  if (entry.second != 0) return register_weak(home, target, copy, offset_in(entry, original));
  entry.second = address_of(&copy);
}

BLOCKARC_NOINLINE inline void unregister_filed(stripe& home, const object* target,
                                               const weak_slot& slot) noexcept {
  weak_entry& entry = entry_of(home, target, slot);
  if (entry.is_crowd() ? leave_crowd(entry.many(), slot) : entry.second == 0) {
    return home.weak.erase_if(address_of(target),
                              [&](const weak_entry& each) { return &each == &entry; });
  }
  if (entry.is_crowd()) return;
  if (entry.first == address_of(&slot)) entry.first = entry.second;
  entry.second = 0;
}

inline void unregister_weak(stripe& home, const object* target, const weak_slot& slot) noexcept {
  if (!is_newest(home, slot)) return unregister_filed(home, target, slot);
  home.newest.key = 0;
}

/// Hands the registration of `from` to `to`. Never allocates.
inline void reregister_weak(stripe& home, const object* target, const weak_slot& from,
                            const weak_slot& to) noexcept {
  if (is_newest(home, from)) {
    home.newest.key = address_of(&to);
    return;
  }
  weak_entry& entry = entry_of(home, target, from);
  if (entry.is_crowd()) return move_in_crowd(entry.many(), from, to);
  (entry.first == address_of(&from) ? entry.first : entry.second) = address_of(&to);
}

inline std::ptrdiff_t registered_offset(stripe& home, const object* target,
                                        const weak_slot& slot) noexcept {
  return is_newest(home, slot) ? home.newest.offset : offset_in(entry_of(home, target, slot), slot);
}

// The release pairs with the acquire of a variable's owner, who takes no lock on reading null and
// may then reuse the variable's memory.
inline void zero(std::uintptr_t variable) noexcept {
  pointer_at<weak_slot>(variable)->store(nullptr, std::memory_order_release);
}

BLOCKARC_NOINLINE inline void zero_crowd(crowd& many) noexcept {
  many.for_each([](const crowd_entry& entry) { zero(entry.key); });
  disperse(many);
}

inline void zero_weak_variables(stripe& home, const object* target) noexcept {
  if (home.newest_target == target && home.newest.key != 0) {
    zero(home.newest.key);
    home.newest.key = 0;
  }
  home.weak.erase_if(address_of(target), [](const weak_entry& entry) {
    if (entry.is_crowd()) {
      zero_crowd(entry.many());
    } else {
      zero(entry.first);
      if (entry.second != 0) zero(entry.second);
    }
    return true;
  });
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
