// Entries that are found by number, for the side table. The one freed last is given out next.
//
// The store grows and shrinks by small segments, so growth copies no entry and leaves no room idle.
// Large arrays that come and go would also make the allocator trim its heap and fault it in again.
#pragma once

#include <blockarc/detail/raw_memory.hpp>

#include <cstddef>
#include <cstdint>
#include <new>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

using entry_number = std::uint32_t;
inline constexpr entry_number no_entry = ~entry_number{0};

/// `Entry` is trivial. It has a `std::uintptr_t key`, which is never zero, and an `entry_number
/// next`. A free entry is all zero but for that. It may be incomplete until a member
/// function is used. The store has no destructor: free() it.
template <class Entry>
class entry_store {
 public:
  static constexpr entry_number segment_entries = 16;

  [[nodiscard]] std::size_t size() const noexcept { return size_; }

  /// The numbers below this are of entries that are in use or free.
  [[nodiscard]] entry_number end() const noexcept { return end_; }

  Entry& operator[](entry_number number) const noexcept {
    return directory_[number / segment_entries][number % segment_entries];
  }

  /// Changes nothing if it throws.
  BLOCKARC_ALWAYS_INLINE entry_number add(const Entry& entry) {
    entry_number number = free_;
    if (number != no_entry) {
      free_ = (*this)[number].next;
    } else {
      if (end_ % segment_entries == 0) grow();
      number = end_++;
    }
    ++size_;
    (*this)[number] = entry;
    return number;
  }

  void remove(entry_number number) noexcept {
    Entry& entry = (*this)[number];
    entry = {};
    entry.next = free_;
    free_ = number;
    --size_;
  }

  [[nodiscard]] bool is_sparse() const noexcept {
    return end_ > segment_entries && size_ <= end_ / 16;
  }

  /// Gives back the room that is not in use. `moved(from, to)` hears of each entry that has had to
  /// take another number.
  template <class Moved>
  void pack(Moved moved) noexcept {
    entry_number from = size_;
    for (entry_number to = 0; to < size_; ++to) {
      if ((*this)[to].key != 0) continue;
      while ((*this)[from].key == 0) ++from;
      (*this)[to] = (*this)[from];
      (*this)[from].key = 0;
      moved(from, to);
    }
    free_ = no_entry;
    shorten(size_);
  }

  template <class Visit>
  void for_each(Visit visit) const {
    for (entry_number number = 0; number < end_; ++number) {
      if ((*this)[number].key != 0) visit((*this)[number]);
    }
  }

  void free() noexcept {
    shorten(0);
    *this = {};
  }

 private:
  static constexpr entry_number segments_for(entry_number entries) noexcept {
    return (entries + segment_entries - 1) / segment_entries;
  }

  BLOCKARC_NOINLINE void grow() {
    if (end_ > no_entry - 2 * segment_entries) fail(std::bad_alloc());
    const entry_number segments = segments_for(end_);
    if (segments == room_) {
      const entry_number larger = room_ == 0 ? 1 : 2 * room_;
      move_directory(allocate_array<Entry*>(larger), larger);
    }
    directory_[segments] = allocate_array<Entry>(segment_entries);
  }

  void shorten(entry_number entries) noexcept {
    const entry_number kept = segments_for(entries);
    for (entry_number each = segments_for(end_); each > kept;)
      ::operator delete(directory_[--each]);
    end_ = entries;
    if (kept == 0) return move_directory(nullptr, 0);
    if (auto* smaller = try_allocate_array<Entry*>(kept)) move_directory(smaller, kept);
  }

  void move_directory(Entry** to, entry_number room) noexcept {
    for (entry_number each = 0; each < segments_for(end_); ++each) to[each] = directory_[each];
    ::operator delete(static_cast<void*>(directory_));
    directory_ = to;
    room_ = room;
  }

  Entry** directory_ = nullptr;  // Of the segments.
  entry_number room_ = 0;        // In the directory.
  entry_number end_ = 0;
  entry_number size_ = 0;
  entry_number free_ = no_entry;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
