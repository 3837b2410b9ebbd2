// Loading and storing weak variables, whatever their type.
//
// A slot that holds an object changes only under that object's stripe lock. So whoever holds the
// lock and sees the object in the slot knows that its memory is there. A null slot is claimed by
// compare-exchange, under the lock of the object that goes into it. header.hpp has the orderings.
#pragma once

#include <blockarc/arc/lifetime.hpp>

#include <cstddef>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// If the slot holds an object, calls `action(stripe, object)` with that stripe locked.
template <class Action>
BLOCKARC_ALWAYS_INLINE void with_weak_target(const weak_slot& slot, Action action) {
  while (object* target = slot.load(std::memory_order_acquire)) {
    stripe& home = weak_stripe_for(target);
    const shared_state_guard guard{home.lock};
    // Re-read under the lock: the object may have died since the first load.
    if (slot.load(std::memory_order_relaxed) == target) [[likely]] {
      return action(home, target);
    }
  }
}

/// Needs the stripe lock. False if the last release has happened and is waiting for that lock.
inline bool try_retain(const object* target) noexcept {
  header::word& word = header_of(target);
  if (header::increment(word) >= header::one) [[likely]] {
    return true;
  }
  word.fetch_sub(header::one, std::memory_order_relaxed);
  return false;
}

BLOCKARC_COLD inline void zero_for_last_release(stripe& home, const object* target) noexcept {
  zero_weak_variables(home, header_of(target));
}

/// Retains the object in the slot, if there is one, and then calls `found(stripe, object)` with
/// that stripe locked.
template <class Found>
BLOCKARC_ALWAYS_INLINE void load_weak(const weak_slot& slot, Found found) noexcept {
  with_weak_target(slot, [&](stripe& home, object* target) {
    try_retain(target) ? found(home, target) : zero_for_last_release(home, target);
  });
}

[[noreturn]] BLOCKARC_COLD inline void refuse_weak(const object& target, const char* hint) {
  refuse({"cannot form a weak reference to a ", name_of(target, hint)});
}

/// Readies `target` for a new weak variable. Returns what the variable is to hold: null if the
/// object is dying.
inline object* admit_weak(object* target, const char* hint) {
  BLOCKARC_DIAGNOSE(check_alive(target, "use"));
  if ((header_of(target).load(std::memory_order_relaxed) & header::dying) != 0) return nullptr;
  if (!target->allows_weak_reference()) refuse_weak(*target, hint);
  return target;
}

/// For a slot that is null and that no other thread knows.
inline void init_weak(weak_slot& slot, object* target, std::ptrdiff_t offset) {
  stripe& home = weak_stripe_for(target);
  const shared_state_guard guard{home.lock};
  register_weak(home, header_of(target), slot, offset);
  slot.store(target, std::memory_order_relaxed);
}

inline void init_weak_copy(weak_slot& slot, const weak_slot& source) {
  with_weak_target(source, [&](stripe& home, object* target) {
    register_copy(home, header_of(target), source, slot);
    slot.store(target, std::memory_order_relaxed);
  });
}

inline void init_weak_move(weak_slot& slot, weak_slot& source) noexcept {
  with_weak_target(source, [&](stripe& home, object* target) {
    reregister_weak(home, header_of(target), source, slot);
    slot.store(target, std::memory_order_relaxed);
    source.store(nullptr, std::memory_order_release);
  });
}

inline void clear_weak(weak_slot& slot) noexcept {
  with_weak_target(slot, [&](stripe& home, object* target) {
    unregister_weak(home, header_of(target), slot);
    slot.store(nullptr, std::memory_order_release);
  });
}

/// Needs the stripe lock of `target`. False if the slot is not null. The acquire pairs with the
/// release that nulled it.
inline bool claim_slot(weak_slot& slot, object* target) noexcept {
  object* null = nullptr;
  if (!is_single_threaded()) {
    return slot.compare_exchange_strong(null, target, std::memory_order_acq_rel);
  }
  if (slot.load(std::memory_order_relaxed) != null) return false;
  slot.store(target, std::memory_order_relaxed);
  return true;
}

/// Stores to a slot that other threads may know. False, with nothing changed, unless it is null.
inline bool try_fill_weak(weak_slot& slot, object* target, std::ptrdiff_t offset) {
  stripe& home = weak_stripe_for(target);
  const shared_state_guard guard{home.lock};
  if (slot.load(std::memory_order_relaxed) != nullptr) return false;
  register_weak(home, header_of(target), slot, offset);
  if (claim_slot(slot, target)) return true;
  unregister_weak(home, header_of(target), slot);
  return false;
}

/// False, with nothing changed, if either slot no longer holds what the caller found in it.
inline bool try_move_into_null(weak_slot& slot, weak_slot& source, object* incoming) noexcept {
  stripe& home = weak_stripe_for(incoming);
  const shared_state_guard guard{home.lock};
  if (source.load(std::memory_order_relaxed) != incoming || !claim_slot(slot, incoming)) {
    return false;
  }
  reregister_weak(home, header_of(incoming), source, slot);
  source.store(nullptr, std::memory_order_release);
  return true;
}

/// The same, for a slot that held `outgoing`.
BLOCKARC_NOINLINE inline bool try_move_over(weak_slot& slot, object* outgoing, weak_slot& source,
                                            object* incoming) noexcept {
  stripe& new_home = weak_stripe_for(incoming);
  stripe& old_home = weak_stripe_for(outgoing);
  const auto replace = [&] {
    if (source.load(std::memory_order_relaxed) != incoming ||
        slot.load(std::memory_order_relaxed) != outgoing) {
      return false;
    }
    unregister_weak(old_home, header_of(outgoing), slot);
    reregister_weak(new_home, header_of(incoming), source, slot);
    slot.store(incoming, std::memory_order_release);
    source.store(nullptr, std::memory_order_release);
    return true;
  };
  // In address order.
  const shared_state_guard first{(&new_home < &old_home ? new_home : old_home).lock};
  if (&new_home == &old_home) return replace();
  const shared_state_guard second{(&new_home < &old_home ? old_home : new_home).lock};
  return replace();
}

/// Gives `slot` the value of `source`, a slot that no other thread stores to, and nulls `source`.
/// Other threads see the old value or the new one. Never allocates.
inline void move_weak(weak_slot& slot, weak_slot& source) noexcept {
  for (;;) {
    object* incoming = source.load(std::memory_order_acquire);
    if (incoming == nullptr) return clear_weak(slot);
    object* outgoing = slot.load(std::memory_order_acquire);
    if (outgoing == nullptr ? try_move_into_null(slot, source, incoming)
                            : try_move_over(slot, outgoing, source, incoming)) {
      return;
    }
  }
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
