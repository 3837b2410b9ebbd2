// Counts and fails allocations, through the replaced global operator new and delete.
#pragma once

#include <cstddef>

namespace support {

/// Sees what every thread allocates and frees from its construction on.
class allocation_counter {
 public:
  allocation_counter() noexcept;

  /// Allocations made.
  [[nodiscard]] std::size_t count() const noexcept;

  /// Bytes allocated less bytes freed, as the allocator rounds them; negative if more was freed.
  [[nodiscard]] std::ptrdiff_t live_bytes() const noexcept;

 private:
  std::size_t count_;
  std::ptrdiff_t live_bytes_;
};

/// While it lives, the calling thread's `n`th allocation from now, counting from 0, fails: it
/// throws std::bad_alloc, or gives null if it is a nothrow one. Only that one fails.
class fail_allocation {
 public:
  explicit fail_allocation(std::size_t n) noexcept;
  fail_allocation(const fail_allocation&) = delete;
  fail_allocation& operator=(const fail_allocation&) = delete;
  ~fail_allocation();

  [[nodiscard]] bool fired() const noexcept { return fired_; }

  /// For operator new: counts one allocation by this thread, and says whether it must fail.
  static bool is_due() noexcept;

 private:
  // The compiler may assume that operator new changes nothing that its caller can see.
  volatile std::size_t remaining_;
  volatile bool fired_ = false;
  fail_allocation* outer_;
};

}  // namespace support
