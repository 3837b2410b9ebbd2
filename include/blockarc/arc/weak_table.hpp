// The half of the side table that maps an object to the addresses of its weak variables.
// Everything here needs the lock of the object's stripe.
//
// Most weak variables are temporaries, or captures about to be moved. So the newest variable of a
// stripe is kept beside the lock, and goes into the hash table only when another one arrives.
#pragma once

#include <blockarc/detail/state.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The storage of a weak variable.
using weak_slot = std::atomic<object*>;

/// The weak variables of one object: four inline, then a hash set.
struct weak_entry {
  static constexpr std::size_t inline_capacity = 4;
  static constexpr std::size_t spilled = inline_capacity + 1;

  std::uintptr_t key;  // The address of the object.
  std::size_t used;    // How many of `few` are in use, or `spilled` once `many` is.
  union {
    weak_variable few[inline_capacity];
    address_table<weak_variable> many;
  };

  /// The variable must be registered.
  weak_variable& find(const weak_slot& slot) noexcept {
    if (used == spilled) return many.probe(address_of(&slot));
    weak_variable* variable = few;
    while (variable->key != address_of(&slot)) ++variable;
    return *variable;
  }

  BLOCKARC_NOINLINE void add_to_set(const weak_variable& variable) {
    if (used != spilled) {
      // Only the first insertion allocates, so a failure leaves `few` intact.
      address_table<weak_variable> set{};
      for (const weak_variable& each : few) set.insert(each.key) = each;
      many = set;
      used = spilled;
    }
    many.insert(variable.key) = variable;
  }
};

inline bool is_newest(const stripe& home, const weak_slot& slot) noexcept {
  return home.newest.key == address_of(&slot);
}

inline void forget_newest(stripe& home) noexcept { home.newest.key = 0; }

BLOCKARC_NOINLINE inline void file_newest(stripe& home) {
  weak_entry* entry = home.weak.find(address_of(home.newest_target));
  if (entry == nullptr) {
    entry = &home.weak.insert(address_of(home.newest_target));
    entry->used = 0;
  }
  if (entry->used < weak_entry::inline_capacity) {
    entry->few[entry->used++] = home.newest;
  } else {
    entry->add_to_set(home.newest);
  }
}

/// Changes nothing if it throws.
inline void register_weak(stripe& home, const object* target, const weak_slot& slot,
                          std::ptrdiff_t offset) {
  if (home.newest.key != 0) file_newest(home);
  home.newest_target = target;
  home.newest = {address_of(&slot), offset};
}

BLOCKARC_NOINLINE inline void unregister_filed(stripe& home, const object* target,
                                               const weak_slot& slot) noexcept {
  weak_entry& entry = home.weak.probe(address_of(target));
  if (entry.used == weak_entry::spilled) {
    entry.many.erase(entry.find(slot));
    if (entry.many.size() != 0) return;
    entry.many.free();
  } else if (entry.used > 1) {
    weak_variable& variable = entry.find(slot);
    variable = entry.few[--entry.used];
    return;
  }
  home.weak.erase(entry);
}

inline void unregister_weak(stripe& home, const object* target, const weak_slot& slot) noexcept {
  if (is_newest(home, slot)) return forget_newest(home);
  unregister_filed(home, target, slot);
}

/// Hands the registration of `from` to `to`. Never allocates.
inline void reregister_weak(stripe& home, const object* target, const weak_slot& from,
                            const weak_slot& to) noexcept {
  if (is_newest(home, from)) {
    home.newest.key = address_of(&to);
  } else if (weak_entry& entry = home.weak.probe(address_of(target));
             entry.used == weak_entry::spilled) {
    entry.many.rekey(entry.find(from), address_of(&to));
  } else {
    entry.find(from).key = address_of(&to);
  }
}

inline std::ptrdiff_t registered_offset(stripe& home, const object* target,
                                        const weak_slot& slot) noexcept {
  if (is_newest(home, slot)) return home.newest.offset;
  return home.weak.probe(address_of(target)).find(slot).offset;
}

// The release pairs with the acquire of a variable's owner, who takes no lock on reading null and
// may then reuse the variable's memory.
inline void zero(const weak_variable& variable) noexcept {
  pointer_at<weak_slot>(variable.key)->store(nullptr, std::memory_order_release);
}

BLOCKARC_NOINLINE inline void zero_filed(stripe& home, const object* target) noexcept {
  weak_entry* entry = home.weak.find(address_of(target));
  if (entry == nullptr) return;
  if (entry->used == weak_entry::spilled) {
    entry->many.for_each(zero);
    entry->many.free();
  } else {
    for (std::size_t index = 0; index < entry->used; ++index) zero(entry->few[index]);
  }
  home.weak.erase(*entry);
}

inline void zero_weak_variables(stripe& home, const object* target) noexcept {
  if (home.newest_target == target && home.newest.key != 0) {
    zero(home.newest);
    forget_newest(home);
  }
  if (home.weak.size() != 0) zero_filed(home, target);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
