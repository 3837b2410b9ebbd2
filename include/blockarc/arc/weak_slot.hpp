// Loading and storing weak variables, whatever their type.
//
// A slot changes only under the stripe lock of the object in it, or, while it is null, under that
// of its own address. So whoever holds that lock and sees an object in the slot knows that the
// object's memory is there. The first look at a slot is an acquire load, pairing with the release
// that nulled it, because a null needs no lock.
#pragma once

#include <blockarc/arc/lifetime.hpp>

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// If the slot holds an object, calls `action(stripe, object)` with that stripe locked.
template <class Action>
BLOCKARC_ALWAYS_INLINE void with_weak_target(const weak_slot& slot, Action action) {
  while (object* target = slot.load(std::memory_order_acquire)) {
    stripe& home = stripe_for(target);
    const spin_guard guard{home.lock};
    // Re-read under the lock: the object may have died since the first load.
    if (slot.load(std::memory_order_relaxed) == target) [[likely]] {
      return action(home, target);
    }
  }
}

/// Needs the stripe lock. False if the last release has happened and is waiting for that lock.
inline bool try_retain(const object* target) noexcept {
  header::word& word = header_of(target);
  if (word.fetch_add(header::one, std::memory_order_relaxed) >= header::one) [[likely]] {
    return true;
  }
  word.fetch_sub(header::one, std::memory_order_relaxed);
  return false;
}

[[noreturn]] BLOCKARC_COLD inline void refuse_weak(const object& target, const char* hint) {
  refuse({"cannot form a weak reference to a ", name_of(target, hint)});
}

/// Readies `target` for a new weak variable. Returns what the variable is to hold: null if the
/// object is dying.
inline object* admit_weak(object* target, const char* hint) {
  BLOCKARC_DIAGNOSE(check_alive(target, "use"));
  header::word& word = header_of(target);
  const std::uint64_t bits = word.load(std::memory_order_relaxed);
  if ((bits & header::dying) != 0) return nullptr;
  if (!target->allows_weak_reference()) refuse_weak(*target, hint);
  if ((bits & header::has_weak) == 0) word.fetch_or(header::has_weak, std::memory_order_relaxed);
  return target;
}

/// For a slot that is null and that no other thread knows.
inline void init_weak(weak_slot& slot, object* target, std::ptrdiff_t offset) {
  stripe& home = stripe_for(target);
  const spin_guard guard{home.lock};
  register_weak(home, target, slot, offset);
  slot.store(target, std::memory_order_relaxed);
}

inline void init_weak_copy(weak_slot& slot, const weak_slot& source) {
  with_weak_target(source, [&](stripe& home, object* target) {
    register_weak(home, target, slot, registered_offset(home, target, source));
    slot.store(target, std::memory_order_relaxed);
  });
}

inline void init_weak_move(weak_slot& slot, weak_slot& source) noexcept {
  with_weak_target(source, [&](stripe& home, object* target) {
    reregister_weak(home, target, source, slot);
    slot.store(target, std::memory_order_relaxed);
    source.store(nullptr, std::memory_order_release);
  });
}

inline void clear_weak(weak_slot& slot) noexcept {
  with_weak_target(slot, [&](stripe& home, object* target) {
    unregister_weak(home, target, slot);
    slot.store(nullptr, std::memory_order_release);
  });
}

/// Locks two stripes in address order.
class stripe_pair_guard {
 public:
  stripe_pair_guard(stripe& a, stripe& b) noexcept : first_((&a < &b ? a : b).lock) {
    if (&a != &b) second_ = std::unique_lock{(&a < &b ? b : a).lock};
  }

 private:
  spin_guard first_;
  std::unique_lock<spin_lock> second_;
};

/// Gives `slot` the value of `source`, a slot that no other thread stores to, and nulls `source`.
/// Other threads see the old value or the new one. Never allocates.
inline void move_weak(weak_slot& slot, weak_slot& source) noexcept {
  for (;;) {
    object* incoming = source.load(std::memory_order_acquire);
    if (incoming == nullptr) return clear_weak(slot);
    object* outgoing = slot.load(std::memory_order_acquire);
    stripe& new_home = stripe_for(incoming);
    stripe& old_home = outgoing != nullptr ? stripe_for(outgoing) : stripe_for(&slot);
    const stripe_pair_guard guard{new_home, old_home};
    // Acquire again: the slot may have been set and nulled meanwhile, under some other lock.
    if (source.load(std::memory_order_relaxed) != incoming ||
        slot.load(std::memory_order_acquire) != outgoing) {
      continue;
    }
    if (outgoing != nullptr) unregister_weak(old_home, outgoing, slot);
    reregister_weak(new_home, incoming, source, slot);
    slot.store(incoming, std::memory_order_release);
    source.store(nullptr, std::memory_order_release);
    return;
  }
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
