// Owning one of the compiler's own blocks, the `^{ ... }` of `clang -fblocks`.
//
// Only templates mention the Blocks runtime, so a program that keeps no native block does not link
// to it. Its two functions are declared here, as the Blocks ABI gives them, because <Block.h> need
// not be installed.
#pragma once

#include <blockarc/detail/config.hpp>

#include <type_traits>
#include <utility>

#if defined(__BLOCKS__)

#include <blockarc/detail/errors.hpp>

#include <functional>
#include <new>

#if __has_feature(objc_arc)
#define BLOCKARC_DETAIL_BRIDGE(type, value) ((__bridge type)(value))
#else
#define BLOCKARC_DETAIL_BRIDGE(type, value) (reinterpret_cast<type>(value))
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" BLOCKARC_VISIBLE void* _Block_copy(const void*);
extern "C" BLOCKARC_VISIBLE void _Block_release(const void*);
// NOLINTEND(bugprone-reserved-identifier)

// Declared only. Passing by value drops `const` and the ownership qualifiers of Objective-C.
template <class R, class... Args, bool Noexcept>
auto native_pointer(R (^block)(Args...) noexcept(Noexcept)) -> R (^)(Args...) noexcept(Noexcept);
template <class R, class... Args, bool Noexcept>
auto native_pointer(R (^block)(Args..., ...) noexcept(Noexcept))
    -> R (^)(Args..., ...) noexcept(Noexcept);

template <class F>
using native_pointer_t = decltype(detail::native_pointer(std::declval<F&>()));

template <class F>
concept is_native = requires { typename native_pointer_t<F>; };

/// A copy of a native block, or null. It is held untyped, so that files compiled with and without
/// Objective-C's ARC agree on who counts it.
template <class Pointer>
class native_closure {
 public:
  constexpr native_closure() noexcept = default;
  explicit native_closure(Pointer block) : block_(copy(BLOCKARC_DETAIL_BRIDGE(void*, block))) {}

  // What is held is never on the stack, so copying it only counts.
  native_closure(const native_closure& other) noexcept : block_(copy(other.block_)) {}
  native_closure(native_closure&& other) noexcept : block_(other.detach()) {}
  native_closure& operator=(native_closure other) noexcept {
    std::swap(block_, other.block_);
    return *this;
  }
  ~native_closure() {
    if (block_ != nullptr) _Block_release(block_);
  }

  template <class... Args>
  std::invoke_result_t<Pointer, Args...> operator()(Args&&... args) const {
    if (block_ == nullptr) [[unlikely]] {
      if (BLOCKARC_DETAIL_EXCEPTIONS == 0) fatal({"called a null native block"});
      fail(std::bad_function_call());
    }
    return std::invoke(get(), std::forward<Args>(args)...);
  }

  [[nodiscard]] Pointer get() const noexcept { return BLOCKARC_DETAIL_BRIDGE(Pointer, block_); }
  [[nodiscard]] void* detach() noexcept { return std::exchange(block_, nullptr); }
  explicit operator bool() const noexcept { return block_ != nullptr; }
  bool operator==(const native_closure& other) const noexcept = default;

 private:
  static void* copy(const void* block) {
    if (block == nullptr) return nullptr;
    void* copied = _Block_copy(block);
    if (copied == nullptr) [[unlikely]] {
      fail(std::bad_alloc());
    }
    return copied;
  }

  void* block_ = nullptr;
};

/// An owner in place of a native block, which may be in the caller's frame.
template <is_native F>
native_closure<native_pointer_t<F>> own_if_native(F&& block) {
  return native_closure<native_pointer_t<F>>(block);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#else

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class F>
concept is_native = false;

template <class Pointer>
class native_closure;

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class F>
  requires(!is_native<F>)
F&& own_if_native(F&& f) noexcept {
  return std::forward<F>(f);
}

template <class F>
using owned_t = std::decay_t<decltype(detail::own_if_native(std::declval<F>()))>;

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
