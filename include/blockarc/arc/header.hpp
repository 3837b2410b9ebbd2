// The word in every object that holds its count and flags.
//
// Life cycle:
//
//   LIVE   --last release-->  DYING  --destructor returns-->  DEAD  --memory freed
//
//   LIVE   The count is the number of owners. An object that make() did not create starts at 1
//          too; nobody owns that 1, and it goes from LIVE straight into ~object.
//   DYING  Every weak variable is null and no new one forms. The count is 1 again, owned by the
//          thread that destroys, so that a destructor may retain and release its own object.
//   DEAD   As DYING. The word is still counted on, because queued destructors may hold references
//          to their owner. It must be back at 1 when the memory is freed.
//
// Memory ordering:
//
//   - A retain is relaxed: whoever retains already has a reference, or holds the stripe lock.
//   - A release is acquire-release, so that all use of the object precedes its destructor.
//   - A release first loads the word, with acquire, pairing with those releases. If that shows one
//     owner and no weak variable, no other thread can reach the object, and plain stores do.
//   - While the process has one thread, a load and a store stand for each atomic operation, and
//     the stripe lock is not taken for weak variables.
//
// The last release against a weak load. The load reads the variable (acquire), takes the stripe
// lock of what it found, and reads the variable again. Variables are nulled under that lock before
// the destructor runs, so a match means that the memory is there. The load then adds 1 (relaxed).
// Whoever formed the variable set has_weak while the object had an owner, so the last release sees
// it. That release comes in two forms:
//
//   - Its first load shows a count of 1. It takes the lock and loads again (acquire). At 1 still,
//     no weak load has got in, or it has released again, which that acquire pairs with: it nulls
//     the variables and marks the object. Above 1, it is not the last after all, and decrements.
//   - Its decrement reaches 0, with no lock. It then takes the lock to null and mark. A load that
//     gets in between finds the 0, puts it back and gives null. It also nulls the variables, so
//     that expired(), which only reads the variable, agrees with it from then on.
//
// Either way the lock orders the load's last touch of the word before the destructor. Each null is
// a release store, because whoever reads null takes no lock, and may go on to free the variable.
#pragma once

#include <blockarc/detail/atomic.hpp>
#include <blockarc/detail/cache.hpp>
#include <blockarc/detail/single_thread.hpp>

#include <atomic>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::header {

using word = atomic<std::uint64_t>;

inline constexpr std::uint64_t dying = 1;
// While LIVE, these two stay set when the side-table entry goes: clearing them costs an atomic.
inline constexpr std::uint64_t has_weak = 2;
inline constexpr std::uint64_t has_extras = 4;

// Bits 3 to 8: the size class of the allocation, or 0 if make() did not create the object.
inline constexpr unsigned class_shift = 3;
inline constexpr std::uint64_t class_mask = std::uint64_t{63} << class_shift;

// Bits 9 to 26: the hint, which weak_table.hpp finds the object's entry by. It changes only under
// the stripe lock.
inline constexpr unsigned hint_shift = 9;
inline constexpr std::uint64_t hint_count = std::uint64_t{1} << 18;

// Bits 27 to 62: the count. One that overflows into bit 63 is kept there, and the object for ever.
inline constexpr std::uint64_t one = hint_count << hint_shift;
inline constexpr std::uint64_t saturated = std::uint64_t{3} << 62;

// While DEAD, the hint and the bits from here up may say how far into its allocation the object
// lies, in units of 8 bytes.
inline constexpr unsigned burial_shift = 52;

constexpr std::uint64_t count(std::uint64_t bits) noexcept { return bits / one; }

/// Whether the count is below `owners`, or has overflowed.
constexpr bool is_below(std::uint64_t bits, std::uint64_t owners) noexcept {
  return static_cast<std::int64_t>(bits) < static_cast<std::int64_t>(owners * one);
}

constexpr std::uint32_t hint_of(std::uint64_t bits) noexcept {
  return static_cast<std::uint32_t>((bits >> hint_shift) % hint_count);
}

constexpr size_class class_of(std::uint64_t bits) noexcept {
  return static_cast<size_class>((bits & class_mask) >> class_shift);
}

constexpr std::uint64_t as_dying(std::uint64_t bits) noexcept {
  return (bits & (class_mask | has_extras)) | dying | one;
}

constexpr std::uint64_t burial_bits(std::uint64_t offset) noexcept {
  return offset / 8 % hint_count << hint_shift | offset / 8 / hint_count << burial_shift;
}

constexpr std::uint64_t burial_offset(std::uint64_t bits) noexcept {
  return 8 * (hint_of(bits) + (bits >> burial_shift) * hint_count);
}

/// The word of a DEAD object, with a count that can be read.
constexpr std::uint64_t unburied(std::uint64_t bits) noexcept {
  return bits % (std::uint64_t{1} << burial_shift);
}

/// Adds 1 to the count, and returns the word as it was.
BLOCKARC_ALWAYS_INLINE std::uint64_t increment(word& target) noexcept {
  if (!is_single_threaded()) return target.fetch_add(one, std::memory_order_relaxed);
  const std::uint64_t before = target.load(std::memory_order_relaxed);
  target.store(before + one, std::memory_order_relaxed);
  return before;
}

/// Takes 1 from the count, and returns the word as it was. The caller has just loaded `seen`.
BLOCKARC_ALWAYS_INLINE std::uint64_t decrement(word& target, std::uint64_t seen) noexcept {
  if (!is_single_threaded()) return target.fetch_sub(one, std::memory_order_acq_rel);
  target.store(seen - one, std::memory_order_relaxed);
  return seen;
}

/// Puts a count that has overflowed back in the middle of that range, far from either end.
BLOCKARC_COLD inline void saturate(word& target) noexcept {
  std::uint64_t bits = target.load(std::memory_order_relaxed);
  while (!target.compare_exchange_weak(bits, saturated | bits % one, std::memory_order_relaxed)) {
  }
}

/// Sets has_weak too.
inline void set_hint(word& target, std::uint64_t entry) noexcept {
  constexpr std::uint64_t field = (hint_count - 1) << hint_shift | has_weak;
  const std::uint64_t wanted = entry % hint_count << hint_shift | has_weak;
  std::uint64_t bits = target.load(std::memory_order_relaxed);
  if ((bits & field) == wanted) return;
  if (is_single_threaded())
    return target.store((bits & ~field) | wanted, std::memory_order_relaxed);
  while (!target.compare_exchange_weak(bits, (bits & ~field) | wanted, std::memory_order_relaxed)) {
  }
}

}  // namespace detail::header
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
