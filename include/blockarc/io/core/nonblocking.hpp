// Borrowing O_NONBLOCK, for the descriptors that cannot be asked not to block call by call.
//
// The flag belongs to the open file description, which dup() shares. So the claim that set it may
// not be the last to need it, and then passes on the duty to clear it.
#pragma once

#include <blockarc/io/core/system.hpp>

#include <cstddef>
#include <mutex>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct nonblocking_claim {
  int descriptor = -1;
  ino_t inode = 0;
  bool must_clear = false;
  nonblocking_claim* next = nullptr;
};

class nonblocking_claims {
 public:
  /// Returns 0 or an errno value.
  int add(nonblocking_claim& claim, int descriptor, ino_t inode) noexcept {
    const std::lock_guard guard{lock_};
    const int flags = ::fcntl(descriptor, F_GETFL);
    if (flags < 0) return errno;
    const bool blocking = (flags & O_NONBLOCK) == 0;
    if (blocking && ::fcntl(descriptor, F_SETFL, flags | O_NONBLOCK) != 0) return errno;
    claim = {descriptor, inode, blocking, std::exchange(bucket(inode), &claim)};
    return 0;
  }

  void remove(nonblocking_claim& claim) noexcept {
    const std::lock_guard guard{lock_};
    nonblocking_claim** link = &bucket(claim.inode);
    while (*link != &claim) link = &(*link)->next;
    *link = claim.next;
    if (!claim.must_clear) return;
    const int flags = ::fcntl(claim.descriptor, F_GETFL);
    if (flags < 0) return;
    for (nonblocking_claim* other = bucket(claim.inode); other != nullptr; other = other->next) {
      if (other->inode != claim.inode || other->must_clear) continue;
      other->must_clear = share_description(claim.descriptor, flags, other->descriptor);
      if (other->must_clear) return;
    }
    ::fcntl(claim.descriptor, F_SETFL, flags & ~O_NONBLOCK);
  }

 private:
  static constexpr std::size_t bucket_count = 256;

  nonblocking_claim*& bucket(ino_t inode) noexcept { return buckets_[inode % bucket_count]; }

  // POSIX has no call for this, so a flag is flipped on one to see whether the other follows.
  // O_APPEND means nothing to a pipe or a terminal, whereas without O_NONBLOCK the other might
  // hang.
  static bool share_description(int one, int flags, int other) noexcept {
    if (one == other) return true;
    if (::fcntl(other, F_GETFL) != flags) return false;
    ::fcntl(one, F_SETFL, flags ^ O_APPEND);
    const bool follows = ::fcntl(other, F_GETFL) != flags;
    ::fcntl(one, F_SETFL, flags);
    return follows;
  }

  std::mutex lock_;  // Guards the lists, the claims in them, and their descriptors' flags.
  nonblocking_claim* buckets_[bucket_count] = {};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
