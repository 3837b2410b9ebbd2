// An open-addressed hash table keyed by address: linear probing, deletion by shifting back.
// It grows at 3/4 full and shrinks at 1/16.
#pragma once

#include <blockarc/detail/raw_memory.hpp>

#include <cstddef>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline std::uintptr_t address_of(const volatile void* pointer) noexcept {
  return reinterpret_cast<std::uintptr_t>(pointer);
}

template <class T>
T* pointer_at(std::uintptr_t address) noexcept {
  return reinterpret_cast<T*>(address);  // NOLINT(performance-no-int-to-ptr)
}

/// Fibonacci hashing: the high bits of the result are the well-mixed ones.
constexpr std::uint64_t scatter(std::uint64_t key) noexcept { return key * 0x9E3779B97F4A7C15U; }

/// `Entry` is trivial and has a `std::uintptr_t key`, which is zero in an empty slot. The table is
/// trivial too, so that it can nest in an entry: value-initialise it, and free() it.
template <class Entry>
class address_table {
 public:
  [[nodiscard]] std::size_t size() const noexcept { return size_; }
  [[nodiscard]] std::size_t capacity() const noexcept { return capacity_; }

  [[nodiscard]] Entry* find(std::uintptr_t key) const noexcept {
    if (size_ == 0) return nullptr;
    Entry& entry = probe(key);
    return entry.key == 0 ? nullptr : &entry;
  }

  /// The entry for a key that is present, or the slot that it would take.
  [[nodiscard]] Entry& probe(std::uintptr_t key) const noexcept {
    std::size_t index = home(key);
    while (slots_[index].key != key && slots_[index].key != 0) index = next(index);
    return slots_[index];
  }

  /// Adds a key that is absent. The caller fills in the rest of the entry. Changes nothing if it
  /// throws.
  Entry& insert(std::uintptr_t key) {
    if (size_ >= capacity_ - capacity_ / 4) [[unlikely]] {
      grow();
    }
    Entry& entry = probe(key);
    entry.key = key;
    ++size_;
    return entry;
  }

  void erase(Entry& entry) noexcept {
    vacate(entry);
    --size_;
    if (capacity_ > smallest && size_ <= capacity_ / 16) [[unlikely]] {
      shrink();
    }
  }

  template <class Visit>
  void for_each(Visit visit) const {
    for (std::size_t index = 0; index < capacity_; ++index) {
      if (slots_[index].key != 0) visit(slots_[index]);
    }
  }

  void free() noexcept {
    ::operator delete(slots_);
    *this = {};
  }

 private:
  static constexpr std::size_t smallest = 8;

  // A second round of mixing, because the keys of one stripe agree in the top bits of the first.
  [[nodiscard]] std::size_t home(std::uintptr_t key) const noexcept {
    const std::uint64_t mixed = scatter(key);
    return static_cast<std::size_t>(scatter(mixed ^ (mixed >> 32)) >> 32) & (capacity_ - 1);
  }

  [[nodiscard]] std::size_t next(std::size_t index) const noexcept {
    return (index + 1) & (capacity_ - 1);
  }

  // Each later entry of the run moves into the hole, unless that would put it before its home.
  void vacate(Entry& entry) noexcept {
    const std::size_t mask = capacity_ - 1;
    auto hole = static_cast<std::size_t>(&entry - slots_);
    for (std::size_t index = next(hole); slots_[index].key != 0; index = next(index)) {
      if (((index - home(slots_[index].key)) & mask) >= ((index - hole) & mask)) {
        slots_[hole] = slots_[index];
        hole = index;
      }
    }
    slots_[hole].key = 0;
  }

  BLOCKARC_NOINLINE void grow() {
    const std::size_t capacity = capacity_ == 0 ? smallest : capacity_ * 2;
    rehash(allocate_array<Entry>(capacity), capacity);
  }

  BLOCKARC_NOINLINE void shrink() noexcept {
    const std::size_t capacity = capacity_ / 4 > smallest ? capacity_ / 4 : smallest;
    if (auto* entries = try_allocate_array<Entry>(capacity)) rehash(entries, capacity);
  }

  void rehash(Entry* entries, std::size_t capacity) noexcept {
    address_table old = *this;
    slots_ = entries;
    capacity_ = capacity;
    for (std::size_t index = 0; index < capacity; ++index) entries[index].key = 0;
    old.for_each([this](const Entry& entry) { probe(entry.key) = entry; });
    old.free();
  }

  Entry* slots_;
  std::size_t capacity_;  // Zero or a power of two.
  std::size_t size_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
