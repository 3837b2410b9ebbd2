// The half of the side table that leads from an object to the addresses of its weak variables.
// Everything here needs the lock of the object's weak stripe, and knows the object by its header.
//
// An object that has weak variables has an entry in that stripe, and its header has the low bits of
// the entry's number. So nothing is hashed or searched. The entry takes one of two forms:
//
//   few    It heads a list of up to four, each with one or two variables of the same offset.
//   crowd  It stands alone, and leads to a table of the variables. So an operation takes constant
//          time however many there are.
//
// The offset leads from the `object` to the type that the variable names. It is 0 unless that type
// has `object` as a virtual base, where nothing else can recover it without RTTI.
//
// Most objects have one or two variables. Each operation deals with that case inline, and leaves
// the rest to a function that is out of line.
#pragma once

#include <blockarc/arc/header.hpp>
#include <blockarc/arc/weak_crowd.hpp>
#include <blockarc/detail/atomic.hpp>
#include <blockarc/detail/state.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The storage of a weak variable.
using weak_slot = atomic<object*>;

/// The objects in one page of memory share a stripe, so neighbours get neighbouring entries.
inline stripe& weak_stripe_for(const object* target) noexcept {
  return this_process().stripes[scatter(address_of(target) >> 12) >> (64 - stripe_bits)];
}

struct weak_entry {
  static constexpr std::size_t most_in_a_list = 4;
  static constexpr std::uintptr_t follower_mark = 1;
  static constexpr std::uintptr_t crowd_mark = 1;

  std::uintptr_t key;     // The address of the header, with follower_mark unless it heads the list.
  std::uintptr_t first;   // That of a variable, or of the crowd.
  std::uintptr_t second;  // That of another variable, or 0, or crowd_mark.
  std::int32_t offset;
  entry_number next;

  [[nodiscard]] bool is_crowd() const noexcept { return second == crowd_mark; }
  [[nodiscard]] weak_crowd& crowd() const noexcept { return *pointer_at<weak_crowd>(first); }

  [[nodiscard]] bool is_alone() const noexcept { return next == no_entry && !is_crowd(); }

  [[nodiscard]] bool covers(std::uintptr_t variable) const noexcept {
    return first == variable || second == variable || is_crowd();
  }
};

BLOCKARC_ALWAYS_INLINE entry_number hint_in(const header::word& target) noexcept {
  return header::hint_of(target.load(std::memory_order_relaxed));
}

/// `no_entry` if the object has no variable. A header keeps its hint when the entry goes.
BLOCKARC_ALWAYS_INLINE entry_number find_head(const stripe& home,
                                              const header::word& target) noexcept {
  for (std::uint64_t number = hint_in(target); number < home.weak.end();
       number += header::hint_count) {
    const auto candidate = static_cast<entry_number>(number);
    if (home.weak[candidate].key == address_of(&target)) [[likely]] {
      return candidate;
    }
  }
  return no_entry;
}

/// For an object that has a variable. The entry may be another object's, or free; but then it does
/// not have that variable.
BLOCKARC_ALWAYS_INLINE weak_entry& likely_head(const stripe& home,
                                               const header::word& target) noexcept {
  return home.weak[hint_in(target)];
}

/// The entry of a variable, or that of its crowd.
inline weak_entry& entry_of(const stripe& home, const header::word& target,
                            const weak_slot& slot) noexcept {
  weak_entry* entry = &home.weak[find_head(home, target)];
  while (!entry->covers(address_of(&slot))) entry = &home.weak[entry->next];
  return *entry;
}

// An object that has an entry cannot die without the lock, so its header is there to be changed.
BLOCKARC_COLD inline void pack(stripe& home) noexcept {
  home.weak.pack([&](entry_number from, entry_number to) {
    const std::uintptr_t key = home.weak[to].key;
    header::word& target = *pointer_at<header::word>(key & ~weak_entry::follower_mark);
    if (key == address_of(&target)) return header::set_hint(target, to);
    weak_entry* before = &home.weak[find_head(home, target)];
    while (before->next != from) before = &home.weak[before->next];
    before->next = to;
  });
}

/// Any other entry may get a new number.
BLOCKARC_ALWAYS_INLINE void remove_entry(stripe& home, entry_number number) noexcept {
  home.weak.remove(number);
  if (home.weak.is_sparse()) [[unlikely]] {
    pack(home);
  }
}

/// Calls `visit` with each variable of a list, and removes the entries that follow its head.
template <class Visit>
void take_list(stripe& home, const weak_entry& head, Visit visit) noexcept {
  const auto visit_both = [&](const weak_entry& each) {
    visit(each.first, each.offset);
    if (each.second != 0) visit(each.second, each.offset);
    return each.next;
  };
  for (entry_number number = visit_both(head); number != no_entry;) {
    home.weak.remove(std::exchange(number, visit_both(home.weak[number])));
  }
}

/// Changes nothing if it throws.
BLOCKARC_COLD inline weak_crowd& form_crowd(std::uintptr_t variable, std::ptrdiff_t offset) {
  auto* crowd = new weak_crowd;
  scope_exit undo{[&] { delete crowd; }};
  crowd->add(variable, offset);
  undo.dismiss();
  return *crowd;
}

/// Changes nothing if it throws.
BLOCKARC_NOINLINE inline void join_list(stripe& home, weak_entry& head, std::uintptr_t variable,
                                        std::ptrdiff_t offset) {
  if (head.is_crowd()) return head.crowd().add(variable, offset);
  std::size_t length = 1;
  for (weak_entry* each = &head;; each = &home.weak[each->next], ++length) {
    if (each->second == 0 && each->offset == offset) {
      each->second = variable;
      return;
    }
    if (each->next == no_entry) break;
  }
  if (const auto narrow = static_cast<std::int32_t>(offset);
      narrow == offset && length < weak_entry::most_in_a_list) {
    head.next =
        home.weak.add({head.key | weak_entry::follower_mark, variable, 0, narrow, head.next});
    return;
  }
  // few -> crowd
  static_assert(2 * weak_entry::most_in_a_list < weak_crowd::least_room);
  weak_crowd& crowd = form_crowd(variable, offset);
  take_list(home, head, [&](std::uintptr_t each, std::ptrdiff_t its) { crowd.add(each, its); });
  head = {head.key, address_of(&crowd), weak_entry::crowd_mark, 0, no_entry};
}

/// For an offset that is too large for an entry.
BLOCKARC_COLD inline entry_number begin_as_crowd(stripe& home, std::uintptr_t key,
                                                 std::uintptr_t variable, std::ptrdiff_t offset) {
  weak_crowd& crowd = form_crowd(variable, offset);
  scope_exit undo{[&] { delete &crowd; }};
  const entry_number head =
      home.weak.add({key, address_of(&crowd), weak_entry::crowd_mark, 0, no_entry});
  undo.dismiss();
  return head;
}

/// Changes nothing if it throws.
BLOCKARC_ALWAYS_INLINE void register_weak(stripe& home, header::word& target, const weak_slot& slot,
                                          std::ptrdiff_t offset) {
  const std::uintptr_t key = address_of(&target);
  const std::uintptr_t variable = address_of(&slot);
  const bool is_new = (target.load(std::memory_order_relaxed) & header::has_weak) == 0;
  if (const entry_number number = is_new ? no_entry : find_head(home, target); number == no_entry) {
    const auto narrow = static_cast<std::int32_t>(offset);
    header::set_hint(target, narrow == offset ? home.weak.add({key, variable, 0, narrow, no_entry})
                                              : begin_as_crowd(home, key, variable, offset));
  } else if (weak_entry& head = home.weak[number]; head.second == 0 && head.offset == offset) {
    head.second = variable;
  } else {
    join_list(home, head, variable, offset);
  }
}

inline std::ptrdiff_t registered_offset(const stripe& home, const header::word& target,
                                        const weak_slot& slot) noexcept {
  const weak_entry& entry = entry_of(home, target, slot);
  return entry.is_crowd() ? entry.crowd().offset_of(address_of(&slot)) : entry.offset;
}

BLOCKARC_NOINLINE inline void register_further_copy(stripe& home, header::word& target,
                                                    const weak_slot& original,
                                                    const weak_slot& copy) {
  register_weak(home, target, copy, registered_offset(home, target, original));
}

/// Registers `copy` as `original` is. Changes nothing if it throws.
BLOCKARC_ALWAYS_INLINE void register_copy(stripe& home, header::word& target,
                                          const weak_slot& original, const weak_slot& copy) {
  weak_entry& head = likely_head(home, target);
  if (head.first != address_of(&original) || head.second != 0) [[unlikely]] {
    return register_further_copy(home, target, original, copy);
  }
  head.second = address_of(&copy);
}

/// False if that is the entry's last variable. The entry is then to be removed.
BLOCKARC_ALWAYS_INLINE bool drop_variable(weak_entry& entry, std::uintptr_t variable) noexcept {
  if (entry.second == 0) return false;
  if (entry.first == variable) entry.first = entry.second;
  entry.second = 0;
  return true;
}

BLOCKARC_NOINLINE inline void leave_list(stripe& home, const header::word& target,
                                         std::uintptr_t variable) noexcept {
  const entry_number head = find_head(home, target);
  weak_entry* entry = &home.weak[head];
  if (entry->is_crowd()) {
    entry->crowd().remove(variable);
    if (!entry->crowd().empty()) return;
    delete &entry->crowd();
    return remove_entry(home, head);
  }
  weak_entry* before = nullptr;
  while (!entry->covers(variable)) before = std::exchange(entry, &home.weak[entry->next]);
  if (drop_variable(*entry, variable)) return;
  if (before != nullptr) return remove_entry(home, std::exchange(before->next, entry->next));
  if (entry->next == no_entry) return remove_entry(home, head);
  // The head keeps its number, and takes over the contents of the second.
  const entry_number second = entry->next;
  home.weak[second].key = entry->key;
  *entry = home.weak[second];
  remove_entry(home, second);
}

BLOCKARC_ALWAYS_INLINE void unregister_weak(stripe& home, const header::word& target,
                                            const weak_slot& slot) noexcept {
  const entry_number number = hint_in(target);
  weak_entry& head = home.weak[number];
  if (head.key != address_of(&target) || !head.is_alone()) [[unlikely]] {
    return leave_list(home, target, address_of(&slot));
  }
  if (!drop_variable(head, address_of(&slot))) remove_entry(home, number);
}

BLOCKARC_NOINLINE inline void reregister_further(stripe& home, const header::word& target,
                                                 const weak_slot& from,
                                                 const weak_slot& to) noexcept {
  weak_entry& entry = entry_of(home, target, from);
  if (entry.is_crowd()) return entry.crowd().move(address_of(&from), address_of(&to));
  (entry.first == address_of(&from) ? entry.first : entry.second) = address_of(&to);
}

/// Hands the registration of `from` to `to`. Never allocates.
BLOCKARC_ALWAYS_INLINE void reregister_weak(stripe& home, const header::word& target,
                                            const weak_slot& from, const weak_slot& to) noexcept {
  weak_entry& head = likely_head(home, target);
  if (head.first != address_of(&from)) return reregister_further(home, target, from, to);
  head.first = address_of(&to);
}

// The release pairs with the acquire of a variable's owner, who takes no lock on reading null and
// may then reuse the variable's memory.
inline void zero(std::uintptr_t variable) noexcept {
  pointer_at<weak_slot>(variable)->store(nullptr, std::memory_order_release);
}

BLOCKARC_NOINLINE inline void zero_many(stripe& home, const weak_entry& head) noexcept {
  if (!head.is_crowd()) {
    return take_list(home, head,
                     [](std::uintptr_t each, std::ptrdiff_t /*offset*/) { zero(each); });
  }
  head.crowd().for_each(zero);
  delete &head.crowd();
}

BLOCKARC_ALWAYS_INLINE void zero_weak_variables(stripe& home, const header::word& target) noexcept {
  const entry_number number = find_head(home, target);
  if (number == no_entry) return;
  if (const weak_entry& head = home.weak[number]; head.is_alone()) [[likely]] {
    zero(head.first);
    if (head.second != 0) zero(head.second);
  } else {
    zero_many(home, head);
  }
  remove_entry(home, number);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
