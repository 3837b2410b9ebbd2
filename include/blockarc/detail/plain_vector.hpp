// A growable array with no destructor, so that it can live in state that is never destroyed.
#pragma once

#include <blockarc/detail/raw_memory.hpp>

#include <cstddef>
#include <cstring>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// `T` is trivially copyable, and may be incomplete until a member function is used.
template <class T>
class plain_vector {
 public:
  [[nodiscard]] std::size_t size() const noexcept { return size_; }
  [[nodiscard]] bool full() const noexcept { return size_ == capacity_; }
  T& operator[](std::size_t index) const noexcept { return items_[index]; }

  /// There must be room.
  void push(const T& item) noexcept { items_[size_++] = item; }
  T pop() noexcept { return items_[--size_]; }

  void grow() { move_to(allocate_array<T>(larger()), larger()); }
  bool try_grow() noexcept { return try_resize(larger()); }

  /// Gives back the room that a burst left behind.
  void trim() noexcept {
    if (capacity_ > kept_capacity && size_ < capacity_ / 8) [[unlikely]] {
      try_resize(size_ * 2 > kept_capacity ? size_ * 2 : kept_capacity);
    }
  }

  void free() noexcept {
    ::operator delete(items_);
    *this = {};
  }

 private:
  static constexpr std::size_t kept_capacity = 2048;

  [[nodiscard]] std::size_t larger() const noexcept { return capacity_ == 0 ? 32 : capacity_ * 2; }

  bool try_resize(std::size_t capacity) noexcept {
    T* items = try_allocate_array<T>(capacity);
    if (items != nullptr) move_to(items, capacity);
    return items != nullptr;
  }

  void move_to(T* items, std::size_t capacity) noexcept {
    if (size_ != 0) std::memcpy(items, items_, size_ * size_of<T>);
    ::operator delete(items_);
    items_ = items;
    capacity_ = capacity;
  }

  T* items_ = nullptr;
  std::size_t size_ = 0;
  std::size_t capacity_ = 0;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
