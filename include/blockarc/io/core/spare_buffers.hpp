// Memory for reads that will probably find few bytes, or none.
#pragma once

#include <blockarc/detail/config.hpp>

#include <atomic>
#include <cstddef>
#include <memory>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Such a read needs its buffer only for a moment, and allocators serve this size slowly or with
/// system calls. So the process keeps a few.
class spare_buffers {
 public:
  using memory = std::unique_ptr<std::byte[]>;
  static constexpr std::size_t size = std::size_t{64} << 10;

  memory take() {
    for (std::atomic<std::byte*>& each : kept_) {
      if (each.load(std::memory_order_relaxed) == nullptr) continue;
      // Pairs with the release in give_back().
      if (std::byte* found = each.exchange(nullptr, std::memory_order_acquire))
        return memory(found);
    }
    return memory(new std::byte[size]);
  }

  void give_back(memory used) noexcept {
    for (std::atomic<std::byte*>& each : kept_) {
      used.reset(each.exchange(used.release(), std::memory_order_acq_rel));
      if (!used) return;
    }
  }

 private:
  std::atomic<std::byte*> kept_[4] = {};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
