// Block: a counted, nullable closure in one word.
#pragma once

#include <blockarc/arc/casts.hpp>
#include <blockarc/block/body.hpp>

#include <concepts>
#include <cstddef>
#include <functional>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct reference_source {
  template <class T>
  operator const std::type_identity<T>&() const;
};

// Whether `Block b = literal` finds stack_block's conversion to `const Block&` (CWG 1372). GCC does
// not, and needs a converting constructor; on a compiler that does, the two would be ambiguous.
inline constexpr bool copies_through_reference =
    std::is_convertible_v<reference_source, std::type_identity<int>>;

}  // namespace detail

/// A closure with the signature `R(Args...)`, compared by identity. Copies share the closure,
/// `mutable` state included. A heap block is an object: it works with id, retain_count, pools,
/// bridging and associations. Thread safety is that of strong.
template <class R, class... Args>
class Block<R(Args...)> {
 public:
  using result_type = R;

  constexpr Block() noexcept = default;
  constexpr Block(std::nullptr_t) noexcept {}

  /// Does nothing to a global block, counts a heap block, and makes a new heap block from a stack
  /// block. Only the last can throw: usage_error, if the closure is move-only.
  Block(const Block& other) : word_(other.word_.copy()) { BLOCKARC_DIAGNOSE(record()); }
  Block(Block&& other) noexcept : word_(std::exchange(other.word_, {})) {
    BLOCKARC_DIAGNOSE(detail::move_handle(&other, *this));
  }

  /// A global block if `f` has no state, else a heap block; null if `f` is null. A result that
  /// would refer to a temporary is refused. The size keeps an incomplete `F` unexamined.
  template <class F, std::size_t = sizeof(std::decay_t<F>)>
    requires(!std::derived_from<std::remove_cvref_t<F>, Block> &&
             !detail::is_stack_block<std::remove_cvref_t<F>> && detail::keepable_as<F, R, Args...>)
  // NOLINTNEXTLINE(bugprone-forwarding-reference-overload)
  Block(F&& f BLOCKARC_DIAGNOSE(, detail::site made_at = detail::site::current()))
      : word_(keep(detail::keepable(std::forward<F>(f)))) {
    BLOCKARC_DIAGNOSE(record(), detail::record_site(word_.body(), made_at));
  }

  /// A heap copy of the literal.
  template <class F>
    requires detail::callable_as<F, R, Args...>
  explicit(detail::copies_through_reference) Block(const stack_block<F>& literal)
      : Block(literal.operator const Block&()) {}

  Block(detail::adopt_t /*tag*/, detail::block_word word) noexcept : word_(word) {
    BLOCKARC_DIAGNOSE(record());
  }

  ~Block() {
    BLOCKARC_DIAGNOSE(detail::forget_handle(*this));
    word_.release();
  }

  Block& operator=(Block other) noexcept {
    swap(other);
    return *this;
  }

  /// Throws std::bad_function_call if null. The call does not retain the block.
  R operator()(Args... args) const {
    if (word_.null()) [[unlikely]] {
      detail::called_null_block();
    }
    return static_cast<body*>(word_.body())->call(std::forward<Args>(args)...);
  }

  [[nodiscard]] Block copy() const { return *this; }

  /// Where the closure is. A null block reports `global`: it has no allocation and no count.
  [[nodiscard]] blockarc::storage storage() const noexcept {
    return word_.null() ? blockarc::storage::global : word_.where();
  }

  explicit operator bool() const noexcept { return !word_.null(); }

  void reset() noexcept { Block().swap(*this); }
  void swap(Block& other) noexcept {
    BLOCKARC_DIAGNOSE(detail::swap_handles(*this, other));
    std::swap(word_, other.word_);
  }
  friend void swap(Block& a, Block& b) noexcept { a.swap(b); }

 private:
  friend struct detail::pointer_traits<Block>;
  using body = detail::block_body<R, Args...>;

  template <class F>
  static detail::block_word keep(F&& f) {
    using closure = std::decay_t<F>;
    if constexpr (detail::stateless<closure>) {
      return {detail::global_block<closure, R, Args...>::instance(f), blockarc::storage::global};
    } else {
      if (detail::is_null(f)) return {};
      using heap = detail::heap_block<closure, R, Args...>;
      return {detail::detach(make<heap>(std::in_place, std::forward<F>(f))),
              blockarc::storage::heap};
    }
  }

#if BLOCKARC_DETAIL_DIAGNOSTICS
  void record() const noexcept {
    if (word_.counted()) detail::record_handle(this, word_.body(), detail::origin::handle);
  }
#endif

  detail::block_word word_;
};

template <class F>
Block(F&&) -> Block<detail::signature_t<F>>;

namespace detail {

template <class Signature>
struct pointer_traits<Block<Signature>> {
  using element_type = object;

  static object* peek(const Block<Signature>& block) noexcept { return block.word_.body(); }

  // As an object, a global block is counted like any other; it just never loses its first count.
  static object* retained(const Block<Signature>& block) {
    const block_word copy = block.word_.copy();
    object* body = copy.body();
    if (body != nullptr && copy.where() == storage::global) retain_object(body);
    return body;
  }
};

template <class R, class... Args>
struct referent<Block<R(Args...)>> {
  using holder = block_body<R, Args...>;
  using handle = Block<R(Args...)>;

  static handle borrow(object* base) {
    if (base == nullptr) return nullptr;
    auto* body = static_cast<block_base*>(base);
    return {adopt, block_word(body, body->where()).copy()};
  }

  static handle take_over(object* retained) {
    auto* body = static_cast<block_base*>(retained);
    if (body != nullptr && body->where() == storage::heap) {
      return {adopt, block_word(body, storage::heap)};
    }
    return borrow(id{adopt, retained}.get());
  }
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

template <class Signature>
struct std::hash<blockarc::Block<Signature>> {
  std::size_t operator()(const blockarc::Block<Signature>& block) const noexcept {
    return std::hash<const void*>{}(blockarc::detail::peek(block));
  }
};
