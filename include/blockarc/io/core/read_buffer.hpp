// The memory that a channel reads into, and how that becomes data.
#pragma once

#include <blockarc/io/core/endpoint.hpp>
#include <blockarc/io/data.hpp>

#include <algorithm>
#include <cstddef>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class read_buffer {
 public:
  /// Whatever can fail for lack of memory comes before the call or has a way out, since bytes that
  /// have left a pipe cannot be put back.
  BLOCKARC_ALWAYS_INLINE transfer read(endpoint& port, file_position at, std::size_t size,
                                       io::data& piece) noexcept {
    // Only a pipe or a socket that has not kept up is likely to have little.
    const bool in_bulk = !port.is_pipe_or_socket() || filled_;
    size = (std::min)(size, in_bulk ? longest_read : spare_buffers::size);
    if (!is_free() || leaf_->capacity < size) {
      leaf_.reset();
      attempt([&] { leaf_ = allocate(size); }, [] {});
      if (!leaf_) return {0, ENOMEM};
    }
    const transfer done = port.read(at, leaf_->memory.get(), size);
    filled_ = done.count >= spare_buffers::size;
    fell_short_ = done.count != 0 && done.count < size && !filled_;
    if (done.count == 0) return done;
    leaf_->size = done.count;
    // A few bytes that the handler keeps must not pin a whole buffer.
    if (done.count < leaf_->capacity / 2) {
      attempt([&] { piece = io::data(leaf_->bytes, done.count); }, [] {});
    }
    if (piece.empty()) {
      piece = data_access::wrap(leaf_);
    } else {
      release();
    }
    return done;
  }

  /// Whether the last read got some bytes, but fewer than it asked for. Answers once.
  bool take_shortfall() noexcept { return std::exchange(fell_short_, false); }

  /// A channel that waits holds no buffer.
  void release() noexcept {
    if (is_free() && leaf_->capacity == spare_buffers::size) {
      this_io_runtime().buffers.give_back(std::move(leaf_->memory));
    }
    leaf_.reset();
  }

 private:
  // Small enough to stay in the processor's cache until the handler has seen it.
  static constexpr std::size_t longest_read = std::size_t{256} << 10;
  static constexpr std::size_t cheap_to_allocate = 1024;

  static strong<buffer_leaf> allocate(std::size_t size) {
    if (size <= cheap_to_allocate || size > spare_buffers::size) return make<buffer_leaf>(size);
    return make<buffer_leaf>(this_io_runtime().buffers.take(), spare_buffers::size);
  }

  // The acquire pairs with the release of the last data that used the buffer.
  [[nodiscard]] bool is_free() const noexcept {
    return leaf_ && header::count(header_of(leaf_.get()).load(std::memory_order_acquire)) == 1;
  }

  strong<buffer_leaf> leaf_;
  bool filled_ = false;
  bool fell_short_ = false;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
