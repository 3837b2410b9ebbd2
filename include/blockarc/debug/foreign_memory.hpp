// Reading memory that may be unmapped meanwhile: the variables of shared libraries, and the stacks
// of other threads. The kernel copies it, and so gives an error in place of a crash.
#pragma once

#include <blockarc/detail/memory_map.hpp>

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

#if defined(__linux__)
#include <sys/syscall.h>
#include <unistd.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class foreign_memory {
 public:
  /// False off Linux, and where a sandbox forbids it.
  [[nodiscard]] bool is_readable() noexcept { return copy({address_of(this), word_size}); }

  /// 0 if it is not mapped.
  [[nodiscard]] std::uintptr_t word_at(std::uintptr_t address) noexcept {
    return copy({address, word_size}) ? copied_[0] : 0;
  }

  /// Gives `visit` a copy of each piece that is not blank, from the end backwards. Stops at one
  /// that is not mapped, or after more than `longest_gap` blank bytes.
  template <class Visit>
  void read(extent memory, Visit visit, std::size_t longest_gap = SIZE_MAX) {
    std::size_t gap = 0;
    for (std::uintptr_t end = memory.end(); end > memory.start && gap <= longest_gap;) {
      const std::uintptr_t start = (end - 1) / piece * piece;
      const std::uintptr_t first = start < memory.start ? memory.start : start;
      const extent part{first / word_size * word_size, end - first / word_size * word_size};
      if (!copy(part)) return;
      const auto* bytes = reinterpret_cast<const unsigned char*>(copied_.data());
      const bool is_blank = bytes[0] == 0 && std::memcmp(bytes, bytes + 1, part.size - 1) == 0;
      gap = is_blank ? gap + part.size : 0;
      if (!is_blank) visit(extent{address_of(bytes), part.size});
      end = start;
    }
  }

 private:
  static constexpr std::size_t piece = 4096;  // No page is smaller.

  bool copy([[maybe_unused]] extent from) noexcept {
#if defined(__linux__)
    // An extent is laid out as an iovec, whose header would give programs its macros.
    const extent to{address_of(copied_.data()), from.size};
    return ::syscall(SYS_process_vm_readv, long{::getpid()}, &to, 1L, &from, 1L, 0L) ==
           static_cast<long>(from.size);
#else
    return false;
#endif
  }

  std::vector<std::uintptr_t> copied_ = std::vector<std::uintptr_t>(piece / word_size);
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
