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
//   - A weak load retains under the stripe lock, and the last release nulls weak variables under
//     the same lock. A load that finds the count at 0 has lost the race, and puts the 0 back.
#pragma once

#include <blockarc/detail/cache.hpp>

#include <atomic>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::header {

using word = std::atomic<std::uint64_t>;

inline constexpr std::uint64_t dying = 1;
// While LIVE, these two stay set when the side-table entry goes: clearing them costs an atomic.
inline constexpr std::uint64_t has_weak = 2;
inline constexpr std::uint64_t has_extras = 4;

// Bits 3 to 8: the size class of the allocation, or 0 if make() did not create the object.
inline constexpr unsigned class_shift = 3;
inline constexpr std::uint64_t class_mask = std::uint64_t{63} << class_shift;

// Bits 9 to 62: the count. Bit 63 shows an overflow.
inline constexpr std::uint64_t one = std::uint64_t{1} << 9;

constexpr std::uint64_t count(std::uint64_t bits) noexcept { return bits / one; }

constexpr size_class class_of(std::uint64_t bits) noexcept {
  return static_cast<size_class>((bits & class_mask) >> class_shift);
}

constexpr std::uint64_t as_dying(std::uint64_t bits) noexcept {
  return (bits & (class_mask | has_extras)) | dying | one;
}

}  // namespace detail::header
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
