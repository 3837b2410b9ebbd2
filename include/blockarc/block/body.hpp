// The objects that a Block points to, and the word that points to them.
#pragma once

#include <blockarc/arc/strong.hpp>
#include <blockarc/block/closure.hpp>

#include <cstddef>
#include <cstdint>
#include <new>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// Where a block's closure or a byref's cell is.
enum class storage : unsigned char { heap, global, stack };

namespace detail {

[[noreturn]] BLOCKARC_COLD inline void called_null_block() {
  if (BLOCKARC_DETAIL_EXCEPTIONS == 0) fatal({"called a null Block"});
  fail(std::bad_function_call());
}

struct BLOCKARC_VISIBLE block_base : object {
  [[nodiscard]] virtual storage where() const noexcept { return storage::heap; }

  /// For a stack body: a heap body with a copy of the closure, at +1.
  [[nodiscard]] virtual block_base* copy_to_heap() const { return nullptr; }
};

/// Scalars travel in registers, everything else by reference.
template <class T>
using parameter_t = std::conditional_t<std::is_scalar_v<T>, T, T&&>;

template <class R, class... Args>
struct BLOCKARC_VISIBLE block_body : block_base {
  virtual R call(parameter_t<Args>... args) = 0;
};

template <class F, class R, class... Args>
struct heap_block : block_body<R, Args...> {
  template <class G>
  heap_block(std::in_place_t /*tag*/, G&& source) : closure(std::forward<G>(source)) {}

  // Not implicit, which would be an error if the closure's destructor may throw.
  ~heap_block() noexcept override {}

  R call(parameter_t<Args>... args) final {
    return detail::invoke_as<R>(closure, std::forward<Args>(args)...);
  }

  F closure;
};

/// A closure with no state: one body serves all its instances.
template <class F>
concept stateless = std::is_empty_v<F> && std::is_trivially_copy_constructible_v<F> &&
                    std::is_trivially_destructible_v<F>;

template <class F, class R, class... Args>
struct global_block final : heap_block<F, R, Args...> {
  using heap_block<F, R, Args...>::heap_block;

  [[nodiscard]] storage where() const noexcept override { return storage::global; }

  // Never destroyed, so that it can be called during exit.
  static global_block* instance(const F& closure) {
    alignas(global_block) static std::byte place[sizeof(global_block)];
    static auto* const body =
        ::new (static_cast<void*>(place)) global_block(std::in_place, closure);
    return body;
  }
};

/// A body's address with its storage in the low bits, so that copying a block decides what to do
/// without touching memory. Zero is null.
class block_word {
 public:
  constexpr block_word() noexcept = default;
  block_word(block_base* body, storage where) noexcept
      : bits_(address_of(body) | static_cast<std::uintptr_t>(where)) {}

  [[nodiscard]] block_base* body() const noexcept { return pointer_at<block_base>(bits_ & ~mask); }
  [[nodiscard]] storage where() const noexcept { return static_cast<storage>(bits_ & mask); }
  [[nodiscard]] bool null() const noexcept { return bits_ == 0; }
  [[nodiscard]] bool counted() const noexcept { return !null() && where() == storage::heap; }

  /// The word for a copy, which owns its closure.
  [[nodiscard]] block_word copy() const {
    if (counted()) [[likely]] {
      retain_object(pointer_at<block_base>(bits_));
    } else if (where() == storage::stack) {
      return {body()->copy_to_heap(), storage::heap};
    }
    return *this;
  }

  void release() const noexcept {
    if (counted()) release_object(pointer_at<block_base>(bits_));
  }

 private:
  static constexpr std::uintptr_t mask = 3;

  std::uintptr_t bits_ = 0;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
