// Real blocks, to hand to C and Objective-C. Empty unless the compiler has them (`-fblocks`).
#pragma once

#include <blockarc/block/block.hpp>
#include <blockarc/detail/native_closure.hpp>

#include <concepts>
#include <cstddef>
#include <type_traits>
#include <utility>

#if defined(__BLOCKS__)

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// Owns a native block, as a `__strong` variable does under ARC: a literal is copied to the heap,
/// and copies share it. Nullable, and compared by identity. Thread safety is that of strong.
template <class R, class... Args>
class native_block<R(Args...)> {
 public:
  using result_type = R;
  using pointer = R (^)(Args...);

  constexpr native_block() noexcept = default;
  constexpr native_block(std::nullptr_t) noexcept {}

  /// `Block_copy`. Throws std::bad_alloc if that fails.
  native_block(pointer block) : held_(block) {}

  /// Throws std::bad_function_call if null. The call does not retain the block.
  R operator()(Args... args) const { return held_(std::forward<Args>(args)...); }

  /// The block, valid while it has an owner. An API that keeps it copies it, as it does any block.
  [[nodiscard]] pointer get() const noexcept { return held_.get(); }
  operator pointer() const noexcept { return get(); }

  /// Leaves this null, and the caller with a `Block_release` to make.
#if __has_feature(objc_arc)
  pointer detach() = delete;  // ARC owns whatever it is given: use get().
#else
  [[nodiscard]] pointer detach() noexcept { return reinterpret_cast<pointer>(held_.detach()); }
#endif

  explicit operator bool() const noexcept { return static_cast<bool>(held_); }

  void reset() noexcept { held_ = {}; }
  void swap(native_block& other) noexcept { std::swap(held_, other.held_); }
  friend void swap(native_block& a, native_block& b) noexcept { a.swap(b); }

  bool operator==(const native_block& other) const noexcept = default;
  bool operator==(pointer other) const noexcept { return get() == other; }
  bool operator==(std::nullptr_t) const noexcept { return !held_; }

 private:
  detail::native_closure<pointer> held_;
};

template <class R, class... Args>
native_block(R (^)(Args...)) -> native_block<R(Args...)>;

namespace detail {

// By value: a block literal captures a reference as a reference.
template <class R, class... Args>
native_block<R(Args...)> wrap_in_native(Block<R(Args...)> block) {
  if (!block) return nullptr;
  return ^R(Args... args) {
    return block(std::forward<Args>(args)...);
  };
}

template <class F, class Signature>
concept native_as = std::same_as<std::remove_cvref_t<F>, native_block<Signature>> ||
                    (is_native<F> && std::convertible_to<F, native_block<Signature>>);

}  // namespace detail

/// A native block that calls `f` and keeps it alive; null if `f` is null. `f` is anything that a
/// `Block<Signature>` takes. One that is already such a native block is copied and not wrapped.
template <class Signature, class F>
  requires std::is_constructible_v<Block<Signature>, F>
[[nodiscard]] native_block<Signature> to_native(F&& f) {
  if constexpr (detail::native_as<F, Signature>) {
    return std::forward<F>(f);
  } else {
    return detail::wrap_in_native(Block<Signature>(std::forward<F>(f)));
  }
}

/// to_native() that deduces the signature, for a callable that has just one.
template <int&... ExplicitArgumentBarrier, class F>
[[nodiscard]] native_block<detail::signature_t<F>> to_native(F&& f) {
  return blockarc::to_native<detail::signature_t<F>>(std::forward<F>(f));
}

}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#endif
