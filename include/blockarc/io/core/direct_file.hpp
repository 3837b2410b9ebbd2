// Transfers on a file with O_DIRECT, whose memory, offsets and lengths must all be aligned.
#pragma once

#include <blockarc/io/core/transfer.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <new>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline bool is_direct([[maybe_unused]] int descriptor) noexcept {
#ifdef O_DIRECT
  const int flags = ::fcntl(descriptor, F_GETFL);
  return flags >= 0 && (flags & O_DIRECT) != 0;
#else
  return false;
#endif
}

/// Goes through aligned memory of its own.
class direct_file {
 public:
  explicit direct_file(int descriptor) noexcept : descriptor_(descriptor) {}

  /// Any range: the blocks around it are read.
  transfer read(const transfer_request& request) noexcept {
    const off_t first =
        request.at ? static_cast<off_t>(*request.at) : ::lseek(descriptor_, 0, SEEK_CUR);
    if (first < 0) return {0, errno};
    const iovec& into = request.parts[0];
    const auto lead = static_cast<std::size_t>(first % static_cast<off_t>(block));
    if (!allocate((lead + into.iov_len + block - 1) / block * block)) return {0, ENOMEM};
    const std::uint64_t start = static_cast<std::uint64_t>(first) - lead;
    const transfer done = transfer_request{POLLIN, {&aligned_, 1}, start}.on(descriptor_);
    if (done.count <= lead) return {0, done.error};
    const std::size_t count = (std::min)(done.count - lead, into.iov_len);
    std::memcpy(into.iov_base, static_cast<std::byte*>(aligned_.iov_base) + lead, count);
    if (!request.at) ::lseek(descriptor_, first + static_cast<off_t>(count), SEEK_SET);
    return {count, 0};
  }

  /// The whole blocks among `size` bytes, which `copy(into, count)` supplies. A rest that is less
  /// than a block is left for the system to judge.
  template <class Copy>
  transfer write(file_position at, std::size_t size, Copy copy) noexcept {
    if (size > smallest_block) size -= size % (size > block ? block : smallest_block);
    if (!allocate(size)) return {0, ENOMEM};
    copy(static_cast<std::byte*>(aligned_.iov_base), size);
    return transfer_request{POLLOUT, {&aligned_, 1}, at}.on(descriptor_);
  }

 private:
  static constexpr std::size_t block = 4096;
  static constexpr std::size_t smallest_block = 512;

  bool allocate(std::size_t size) noexcept {
    std::size_t room = size + block;
    memory_.reset(new (std::nothrow) std::byte[room]);
    aligned_ = {memory_.get(), size};
    return memory_ && std::align(block, size, aligned_.iov_base, room) != nullptr;
  }

  const int descriptor_;
  std::unique_ptr<std::byte[]> memory_;
  iovec aligned_{};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
