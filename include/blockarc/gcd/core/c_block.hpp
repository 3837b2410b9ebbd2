// The block types of the C names, with Block_copy and Block_release.
//
// With native blocks they are the compiler's. Otherwise they are Blocks, whose variables own their
// closure. Block_copy then adds a count of its own, which is what keeps a block alive in a void*.
#pragma once

#include <blockarc/block.hpp>
#include <blockarc/gcd/core/support.hpp>

#include <cstddef>
#include <type_traits>
#include <utility>

#ifndef BLOCKARC_GCD_NATIVE_BLOCKS
#ifdef __BLOCKS__
#define BLOCKARC_GCD_NATIVE_BLOCKS 1
#else
#define BLOCKARC_GCD_NATIVE_BLOCKS 0
#endif
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

namespace exposed {

/// A Block that passes through a void*, and so compares, as a block pointer does.
template <class Signature>
class c_block : public Block<Signature> {
 public:
  using Block<Signature>::Block;

  constexpr c_block() noexcept = default;
  c_block(Block<Signature> block) noexcept : Block<Signature>(std::move(block)) {}

  template <class Void>
    requires std::is_void_v<Void>
  explicit c_block(Void* pointer) : c_block(bridge<Block<Signature>>(const_cast<void*>(pointer))) {}

  operator void*() const noexcept { return detail::peek<Block<Signature>>(*this); }
};

}  // namespace exposed

template <class Signature>
inline constexpr bool is_nullable<c_block<Signature>> = true;

inline void add_copy(const object* body) {
  if (body == nullptr || static_cast<const block_base*>(body)->where() != storage::heap) return;
  attached<tally>(body, key_number(c_key::block_copies)).add();
  retain_object(body);
}

/// False if there is none: as in C, releasing a block that was never copied does nothing.
inline bool drop_copy(const object* body) noexcept {
  if (body == nullptr) return false;
  auto* copies = attached_if_any<tally>(body, key_number(c_key::block_copies));
  if (copies == nullptr || !copies->take()) return false;
  release_object(body);
  return true;
}

template <class F>
  requires requires { typename signature_t<F>; }
c_block<signature_t<F>> manual_copy(F&& f) {
  Block<signature_t<F>> copy(std::forward<F>(f));
  add_copy(detail::peek(copy));
  return copy;
}

template <class Signature>
void manual_release(const Block<Signature>& block) noexcept {
  drop_copy(detail::peek(block));
}

/// Where C would free the block, the variable lets go as well: no destructor may ever run for it.
template <class Signature>
void manual_release(Block<Signature>& block) noexcept {
  const object* body = detail::peek(block);
  if (drop_copy(body) && retain_count(body) == 1) block.reset();
}

inline void manual_release(std::nullptr_t) noexcept {}

#ifdef __BLOCKS__
template <class R, class... Args>
auto manual_copy(R (^block)(Args...)) noexcept -> R (^)(Args...) {
  void* const copy = detail::_Block_copy(BLOCKARC_DETAIL_BRIDGE(const void*, block));
  return BLOCKARC_DETAIL_BRIDGE(R(^)(Args...), copy);
}

template <class R, class... Args>
void manual_release(R (^block)(Args...)) noexcept {
  detail::_Block_release(BLOCKARC_DETAIL_BRIDGE(const void*, block));
}
#endif

// Files of one program may differ in what a void* holds, and so must not share these definitions.
#if BLOCKARC_GCD_NATIVE_BLOCKS
inline namespace with_native_blocks {

template <class R, class... Args>
using block_type = R (^)(Args...);

template <class Void>
  requires std::is_void_v<Void>
Void* manual_copy(Void* block) noexcept {
  return detail::_Block_copy(block);
}

template <class Void>
  requires std::is_void_v<Void>
void manual_release(Void* block) noexcept {
  detail::_Block_release(block);
}

}  // namespace with_native_blocks
#else
inline namespace with_lambdas {

template <class R, class... Args>
using block_type = c_block<R(Args...)>;

template <class Void>
  requires std::is_void_v<Void>
Void* manual_copy(Void* block) {
  add_copy(static_cast<const object*>(block));
  return block;
}

template <class Void>
  requires std::is_void_v<Void>
void manual_release(Void* block) noexcept {
  drop_copy(static_cast<const object*>(block));
}

}  // namespace with_lambdas
#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
