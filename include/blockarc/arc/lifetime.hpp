// Creating, counting and destroying objects. header.hpp has the life cycle and the orderings.
//
// Destructors nest until the stack runs low. Deeper ones are queued, and the outermost release runs
// them. While any are queued, objects that have been destroyed are buried instead of freed, since a
// queued destructor may look at its owner.
#pragma once

#include <blockarc/arc/disposer.hpp>
#include <blockarc/arc/object.hpp>
#include <blockarc/detail/cache.hpp>
#include <blockarc/detail/inner_stack.hpp>
#include <blockarc/detail/stack_room.hpp>

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <utility>

#if BLOCKARC_DETAIL_DIAGNOSTICS
#include <blockarc/arc/recording.hpp>
#include <blockarc/arc/zombies.hpp>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Destructors nest this deep before the stack is measured.
inline constexpr unsigned unmeasured_depth = 8;
/// From this depth on, a stack of unknown size has a smaller budget, which suits one of 16 KiB.
inline constexpr unsigned chain_depth = 64;
inline constexpr std::uintptr_t chain_budget = std::uintptr_t{10} << 10;

/// Makes a `T`, which derives from object, with a count of 1. `fill` constructs it in place.
template <class T, class Fill>
T* create(Fill&& fill) {
  constexpr size_class kind = class_for(sizeof(T), alignof(T));
  constexpr std::uint64_t made = std::uint64_t{kind} << header::class_shift;
  BLOCKARC_DIAGNOSE(birth registration{type_record_of<T>});
  void* memory = allocate<sizeof(T), alignof(T)>();
  thread_state& thread = this_thread();
  thread.making = memory;
  thread.making_header = made | header::one;
  scope_exit undo{[&] {
    thread.making = nullptr;
    deallocate(memory, kind);
  }};
  T* result = fill(memory);
  undo.dismiss();
  thread.making = nullptr;
  // The announcement misses an `object` that is not the first base.
  header::word& word = header_of(result);
  if ((word.load(std::memory_order_relaxed) & header::class_mask) == 0) [[unlikely]] {
    word.fetch_or(made, std::memory_order_relaxed);
  }
  BLOCKARC_DIAGNOSE(registration.complete(memory, result));
  return result;
}

/// `bits` shows a count of 0, or one that has overflowed.
BLOCKARC_COLD inline void check_retain(const object* target, std::uint64_t bits) noexcept {
  if (header::count(bits) == 0) fatal({"retain of an object whose last reference has gone"});
  header::saturate(header_of(target));
}

inline void retain_object(const object* target) noexcept {
  BLOCKARC_DIAGNOSE(check_alive(target, "retain"));
  const std::uint64_t before = header::increment(header_of(target));
  if (header::is_below(before, 1)) [[unlikely]] {
    check_retain(target, before);
  }
}

/// DEAD -> freed.
inline void free_dead(void* allocation, std::uint64_t bits) noexcept {
  if (header::count(bits) != 1) [[unlikely]] {
    fatal(
        {"an object was destroyed while a strong reference to it was still held (its "
         "destructor let one escape)"});
  }
  BLOCKARC_DIAGNOSE(if (quarantine(allocation)) return;)
  deallocate(allocation, header::class_of(bits));
}

// A buried object needs no memory of its own: the list runs through the dead vtable pointers, and
// the header says how far into its allocation the object lies.
BLOCKARC_COLD inline void bury(thread_state& thread, object* dead, void* allocation) noexcept {
  const std::uint64_t offset = address_of(dead) - address_of(allocation);
  header_of(dead).fetch_add(header::burial_bits(offset), std::memory_order_relaxed);
  std::memcpy(static_cast<void*>(dead), &thread.buried, sizeof(void*));
  thread.buried = dead;
}

// Not in ~object, which runs before the destructors of any bases listed ahead of `object`.
BLOCKARC_NOINLINE inline void release_attachments(thread_state& thread, object* dead) noexcept {
  ++thread.destruction_depth;
  discard_extras(dead);
  --thread.destruction_depth;
  header_of(dead).fetch_and(~header::has_extras, std::memory_order_relaxed);
}

/// False if it had to stop and run destructors, which may have queued more.
inline bool free_buried(thread_state& thread) noexcept {
  while (object* dead = thread.buried) {
    const std::uint64_t bits = header_of(dead).load(std::memory_order_acquire);
    // A queued destructor has locked its dead owner, or given it an associated value.
    if ((bits & header::has_extras) != 0) {
      release_attachments(thread, dead);
      return false;
    }
    std::memcpy(&thread.buried, static_cast<void*>(dead), sizeof(void*));
    const auto offset = static_cast<std::uintptr_t>(header::burial_offset(bits));
    free_dead(pointer_at<void>(address_of(dead) - offset), header::unburied(bits));
  }
  return true;
}

/// DYING -> DEAD. Returns the allocation.
inline void* run_destructor(thread_state& thread, object* target) noexcept {
  void* allocation = dynamic_cast<void*>(target);  // Needs no RTTI.
  ++thread.destruction_depth;
  target->~object();
  --thread.destruction_depth;
  if ((header_of(target).load(std::memory_order_relaxed) & header::has_extras) != 0) [[unlikely]] {
    release_attachments(thread, target);
  }
  return allocation;
}

inline bool has_queued(const thread_state& thread) noexcept {
  return thread.first_queued != nullptr || thread.queued.size() != 0;
}

// The first queued object has a field to itself, so that a chain dies without allocating. False
// if memory has run out: the destructor then runs where it is.
BLOCKARC_COLD inline bool queue_destruction(thread_state& thread, object* target) noexcept {
  if (!has_queued(thread)) {
    thread.first_queued = target;
    return true;
  }
  if (thread.queued.full() && !thread.queued.try_grow()) return false;
  thread.queued.push(target);
  return true;
}

BLOCKARC_COLD inline void finish_queued(thread_state& thread) noexcept {
  const auto finish = [&](object* target) {
    // Asked again, because the thread may since have left the queue that the disposer wants.
    const bool has_extras =
        (header_of(target).load(std::memory_order_relaxed) & header::has_extras) != 0;
    if (has_extras && offer_to_disposer(target)) return;
    bury(thread, target, run_destructor(thread, target));
  };
  do {
    while (thread.first_queued != nullptr) finish(std::exchange(thread.first_queued, nullptr));
    for (std::size_t index = 0; index < thread.queued.size(); ++index) finish(thread.queued[index]);
    thread.queued.free();
  } while (!free_buried(thread));
}

BLOCKARC_NOINLINE inline bool stack_is_low(thread_state& thread) noexcept {
  using kind = thread_state::stack_kind;
  const std::uintptr_t position = stack_position();
  if (thread.destruction_depth == unmeasured_depth) {
    thread.destruction_start = position;
    thread.destruction_stack = kind::unasked;
  }
  const std::uintptr_t start = thread.destruction_start;
  if (start - position <= unquestioned_stack) return false;
  const stack_extent stack = running_stack(thread);
  if (thread.destruction_stack == kind::unasked) {
    thread.destruction_stack = is_on_inner_stack(stack, position) ? kind::inner : kind::outer;
  }
  const stack_extent known = thread.destruction_stack == kind::inner ? stack_extent{} : stack;
  if (thread.destruction_depth >= chain_depth) {
    return is_out_of_room(known, start, position, chain_budget);
  }
  // A recursion stops just past its budget. So this is another fiber, and the levels so far belong
  // to destructors that are suspended.
  if (!known.contains(position) && start - position > 2 * stack_budget) {
    thread.destruction_start = position;
  }
  return is_out_of_room(known, thread.destruction_start, position);
}

BLOCKARC_ALWAYS_INLINE void destroy(object* target) noexcept {
  if ((header_of(target).load(std::memory_order_relaxed) & header::has_extras) != 0) [[unlikely]] {
    if (offer_to_disposer(target)) return;
  }
  thread_state& thread = this_thread();
  if (thread.destruction_depth >= unmeasured_depth) [[unlikely]] {
    if (stack_is_low(thread) && queue_destruction(thread, target)) return;
  }
  void* allocation = run_destructor(thread, target);
  if (has_queued(thread)) [[unlikely]] {
    bury(thread, target, allocation);
    if (thread.destruction_depth == 0) finish_queued(thread);
  } else {
    // The acquire pairs with the release of any thread that the destructor lent the object to.
    free_dead(allocation, header_of(target).load(std::memory_order_acquire));
  }
}

[[noreturn]] BLOCKARC_COLD inline void over_released(const object* target,
                                                     std::uint64_t bits) noexcept {
  if (header::count(bits) == 0 || (bits & header::dying) != 0) {
    fatal({"over-release of an object that is being destroyed, or has been"});
  }
  fatal({"over-release of a ", name_of(*target), " that make() did not create"});
}

/// `bits` shows a count of at most 1, which must be an owner's.
inline void check_last_release(const object* target, std::uint64_t bits) noexcept {
  if ((bits & (header::one | header::dying)) != header::one || (bits & header::class_mask) == 0) {
    over_released(target, bits);
  }
}

/// LIVE -> DYING, after a decrement that found `bits` and left the count at 0; unless that had
/// overflowed.
BLOCKARC_NOINLINE inline void release_reached_zero(object* target, std::uint64_t bits) noexcept {
  if (header::count(bits) > 1) return header::saturate(header_of(target));
  check_last_release(target, bits);
  if ((bits & header::has_weak) != 0) {
    stripe& home = weak_stripe_for(target);
    const shared_state_guard guard{home.lock};
    zero_weak_variables(home, header_of(target));
    header_of(target).store(header::as_dying(bits), std::memory_order_relaxed);
  } else {
    header_of(target).store(header::as_dying(bits), std::memory_order_relaxed);
  }
  destroy(target);
}

/// `seen` is what the caller has just loaded.
inline void release_shared(object* target, std::uint64_t seen) noexcept {
  const std::uint64_t before = header::decrement(header_of(target), seen);
  if (header::is_below(before, 2)) [[unlikely]] {
    release_reached_zero(target, before);
  }
}

BLOCKARC_NOINLINE inline void release_weakly_held(object* target) noexcept {
  std::uint64_t bits = 0;
  {
    stripe& home = weak_stripe_for(target);
    const shared_state_guard guard{home.lock};
    bits = header_of(target).load(std::memory_order_acquire);
    // LIVE -> DYING, unless a weak load got in before the lock.
    if (header::count(bits) == 1) {
      zero_weak_variables(home, header_of(target));
      header_of(target).store(header::as_dying(bits), std::memory_order_relaxed);
    }
  }
  header::count(bits) == 1 ? destroy(target) : release_shared(target, bits);
}

/// LIVE -> DYING, when a load has found `bits`, and the caller to be the only owner.
BLOCKARC_NOINLINE inline void release_sole(object* target, std::uint64_t bits) noexcept {
  check_last_release(target, bits);
  if ((bits & header::has_weak) != 0) return release_weakly_held(target);
  header_of(target).store(bits | header::dying, std::memory_order_relaxed);
  destroy(target);
}

inline void release_object(const object* target) noexcept {
  BLOCKARC_DIAGNOSE(check_alive(target, "over-release"));
  auto* owned = const_cast<object*>(target);
  const std::uint64_t bits = header_of(owned).load(std::memory_order_acquire);
  BLOCKARC_DETAIL_RACE_POINT();
  if (bits < 2 * header::one) return release_sole(owned, bits);
  release_shared(owned, bits);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
