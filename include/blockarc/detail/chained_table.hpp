// A hash table for addresses that arrive in the order of memory, as those of new objects do.
//
// Entries lie in the order of their insertion, and are chained by index. So a walk through the keys
// is a walk through the table, and a crowded place does not spill into its neighbours as it would
// with open addressing. A key may have several entries.
//
// The table grows and shrinks by small segments, so growth copies no entry and leaves no room idle.
// Large arrays that come and go would also make the allocator trim its heap and fault it in again.
#pragma once

#include <blockarc/detail/raw_memory.hpp>

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// `Entry` is trivial, with a `std::uintptr_t key` that is never zero, a `std::uint32_t next` that
/// is the table's, and a static `place(key)` whose low bits choose the chain. It may be incomplete
/// until a member function is used. The table has no destructor: free() it.
template <class Entry>
class chained_table {
 public:
  static constexpr std::uint32_t segment_entries = 16;

  [[nodiscard]] std::size_t size() const noexcept { return size_; }

  /// An entry of `key` for which `wanted(entry)` is true, or null. It stays where it is until
  /// something is erased.
  template <class Wanted>
  [[nodiscard]] BLOCKARC_ALWAYS_INLINE Entry* find(std::uintptr_t key,
                                                   Wanted wanted) const noexcept {
    if (size_ == 0) return nullptr;
    for (std::uint32_t index = chain(key); index != none;) {
      Entry& entry = at(index);
      if (entry.key == key && wanted(entry)) return &entry;
      index = entry.next;
    }
    return nullptr;
  }

  [[nodiscard]] Entry* find(std::uintptr_t key) const noexcept {
    return find(key, [](const Entry& /*entry*/) { return true; });
  }

  /// Changes nothing if it throws. It cannot throw straight after an erasure.
  BLOCKARC_ALWAYS_INLINE void insert(Entry entry) {
    if (size_ == capacity()) [[unlikely]] {
      grow();
    }
    // With no free entry among them, those in use are the first `size_`.
    const std::uint32_t index = free_ != none ? free_ : size_;
    Entry& place = at(index);
    if (free_ != none) free_ = place.next;
    ++size_;
    std::uint32_t& first = chain(entry.key);
    entry.next = first;
    place = entry;
    first = index;
  }

  /// Erases each entry of `key` for which `doomed(entry)` is true.
  template <class Doomed>
  BLOCKARC_ALWAYS_INLINE void erase_if(std::uintptr_t key, Doomed doomed) noexcept {
    if (size_ == 0) return;
    for (std::uint32_t* link = &chain(key); *link != none;) {
      const std::uint32_t index = *link;
      Entry& entry = at(index);
      if (entry.key == key && doomed(entry)) {
        *link = entry.next;
        entry.key = 0;
        entry.next = free_;
        free_ = index;
        --size_;
      } else {
        link = &entry.next;
      }
    }
    if (segments_ > 1 && size_ <= capacity() / 16) [[unlikely]] {
      shrink();
    }
  }

  void erase(std::uintptr_t key) noexcept {
    erase_if(key, [](const Entry& /*entry*/) { return true; });
  }

  template <class Visit>
  void for_each(Visit visit) const {
    for (std::uint32_t index = 0, left = size_; left != 0; ++index) {
      if (at(index).key == 0) continue;
      visit(at(index));
      --left;
    }
  }

  void free() noexcept {
    while (segments_ != 0) delete directory_[--segments_];
    ::operator delete(static_cast<void*>(directory_));
    *this = {};
  }

 private:
  static constexpr std::uint32_t none = ~std::uint32_t{0};
  static constexpr std::uint32_t segment_chains = 2 * segment_entries;
  static constexpr std::uint32_t most_segments = none / segment_chains;

  // The chains in use are those of the largest power of two of the segments.
  struct segment {
    std::uint32_t chains[segment_chains];
    Entry entries[segment_entries];
  };

  [[nodiscard]] std::uint32_t capacity() const noexcept { return segments_ * segment_entries; }

  [[nodiscard]] Entry& at(std::uint32_t index) const noexcept {
    return directory_[index / segment_entries]->entries[index % segment_entries];
  }

  [[nodiscard]] std::uint32_t& chain(std::uintptr_t key) const noexcept {
    const std::uint32_t index = Entry::place(key) & mask_;
    return directory_[index / segment_chains]->chains[index % segment_chains];
  }

  static constexpr bool is_power_of_two(std::uint32_t n) noexcept { return (n & (n - 1)) == 0; }

  BLOCKARC_NOINLINE void grow() {
    if (segments_ == most_segments) fail(std::bad_alloc());
    if (is_power_of_two(segments_)) {
      move_directory(allocate_array<segment*>(segments_ == 0 ? 1 : std::size_t{2} * segments_));
    }
    directory_[segments_] = new segment;
    if (is_power_of_two(++segments_)) rechain();
  }

  BLOCKARC_NOINLINE void shrink() noexcept {
    std::uint32_t packed = 0;
    for_each([&](const Entry& entry) { at(packed++) = entry; });
    std::uint32_t kept = 1;
    while (kept * segment_entries <= size_) kept *= 2;
    while (segments_ > kept) delete directory_[--segments_];
    if (auto* smaller = try_allocate_array<segment*>(kept)) move_directory(smaller);
    free_ = none;
    rechain();
  }

  void move_directory(segment** to) noexcept {
    for (std::uint32_t index = 0; index < segments_; ++index) to[index] = directory_[index];
    ::operator delete(static_cast<void*>(directory_));
    directory_ = to;
  }

  /// The segments are a power of two, and the entries in use are the first.
  void rechain() noexcept {
    mask_ = segments_ * segment_chains - 1;
    for (std::uint32_t index = 0; index < segments_; ++index) {
      std::memset(directory_[index]->chains, 0xFF, sizeof(segment::chains));
    }
    for (std::uint32_t index = 0; index < size_; ++index) {
      std::uint32_t& first = chain(at(index).key);
      at(index).next = first;
      first = index;
    }
  }

  segment** directory_ = nullptr;  // With room for the next power of two.
  std::uint32_t segments_ = 0;
  std::uint32_t mask_ = 0;
  std::uint32_t size_ = 0;
  std::uint32_t free_ = none;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
