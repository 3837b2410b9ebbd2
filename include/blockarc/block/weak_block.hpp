// The zeroing weak reference to a block.
#pragma once

#include <blockarc/arc/weak.hpp>
#include <blockarc/block/block.hpp>

#include <cstddef>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// Null once the last Block that shares the closure has gone; never, for a global block. Thread
/// safety is that of weak.
template <class Signature>
class weak_block {
 public:
  constexpr weak_block() noexcept = default;
  constexpr weak_block(std::nullptr_t) noexcept {}

  /// Throws usage_error for a stack block.
  weak_block(const Block<Signature>& block) : body_(block) {}

  template <class F>
  weak_block(const stack_block<F>& literal)
      : weak_block(literal.operator const Block<Signature>&()) {}

  /// The live block, or null.
  [[nodiscard]] Block<Signature> lock() const {
    return detail::referent<Block<Signature>>::take_over(detail::detach(body_.lock()));
  }
  operator Block<Signature>() const { return lock(); }

  [[nodiscard]] bool expired() const noexcept { return body_.expired(); }
  explicit operator bool() const noexcept { return !expired(); }
  bool operator==(std::nullptr_t) const noexcept { return expired(); }
  bool operator==(const Block<Signature>& block) const noexcept { return body_ == block; }
  bool operator==(const weak_block& other) const noexcept { return body_ == other.body_; }

  void reset() noexcept { body_.reset(); }
  void swap(weak_block& other) noexcept { body_.swap(other.body_); }
  friend void swap(weak_block& a, weak_block& b) noexcept { a.swap(b); }

 private:
  weak<object> body_;
};

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
