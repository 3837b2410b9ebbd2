// The block literal that stays in the caller's frame.
#pragma once

#include <blockarc/block/block.hpp>
#include <blockarc/detail/spin_lock.hpp>

#include <atomic>
#include <cstddef>
#include <functional>
#include <new>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// A literal seen under one signature: a body that borrows the closure, and a Block for that body.
template <class F, class R, class... Args>
class stack_block_body final : public block_body<R, Args...> {
 public:
  explicit stack_block_body(F& closure BLOCKARC_DIAGNOSE(, const site& made_at)) noexcept
      : closure_(closure) BLOCKARC_DIAGNOSE(, made_at_(made_at)) {}

  R call(parameter_t<Args>... args) override {
    return detail::invoke_as<R>(closure_, std::forward<Args>(args)...);
  }

  [[nodiscard]] storage where() const noexcept override { return storage::stack; }

  [[nodiscard]] bool allows_weak_reference() const override {
    refuse({"cannot form a weak reference to a stack block: copy it to the heap first"});
  }

  [[nodiscard]] block_base* copy_to_heap() const override {
    if constexpr (std::is_copy_constructible_v<F>) {
      block_base* copy = detail::detach(make<heap_block<owned_t<F>, R, Args...>>(
          std::in_place, detail::own_if_native(std::as_const(closure_))));
      BLOCKARC_DIAGNOSE(record_site(copy, made_at_));
      return copy;
    } else {
      refuse({"cannot copy a stack block whose closure is move-only: ", name_of(*this)});
    }
  }

  [[nodiscard]] const Block<R(Args...)>& block() const noexcept { return block_; }

 private:
  F& closure_;
  BLOCKARC_DIAGNOSE(const site& made_at_;)
  Block<R(Args...)> block_{adopt, block_word(this, storage::stack)};
};

/// The bodies of one literal, made when it is first bound to each signature. The first lives here;
/// only a literal that is bound to a second signature allocates.
class stack_block_bodies {
 public:
  stack_block_bodies() noexcept {}  // NOLINT: `place_` needs no zeroing.
  stack_block_bodies(const stack_block_bodies&) = delete;
  stack_block_bodies& operator=(const stack_block_bodies&) = delete;

  ~stack_block_bodies() {
    if (first_.body != nullptr) first_.body->~block_base();
    while (const binding* extra = first_.next) {
      first_.next = extra->next;
      release_object(extra->body);
      delete extra;
    }
  }

  template <class Body, class... Parts>
  const Body& get(Parts&... literal) {
    static_assert(sizeof(Body) <= sizeof(place_) && alignof(Body) <= alignof(object));
    static char kind;  // Its address stands for `Body`.
    const spin_guard guard{lock_};
    if (first_.body == nullptr) {
      first_ = {&kind, ::new (static_cast<void*>(place_)) Body(literal...), nullptr};
    }
    for (const binding* each = &first_; each != nullptr; each = each->next) {
      if (each->kind == &kind) return static_cast<const Body&>(*each->body);
    }
    strong<Body> body = make<Body>(literal...);
    first_.next = new binding{&kind, body.get(), first_.next};
    return *detail::detach(std::move(body));
  }

 private:
  struct binding {
    const void* kind = nullptr;
    block_base* body = nullptr;
    const binding* next = nullptr;
  };

  struct any_body : object {
    void* members[2 + BLOCKARC_DETAIL_DIAGNOSTICS];
  };

  spin_lock lock_;  // Guards the rest: threads may share one named literal.
  binding first_;
  alignas(any_body) std::byte place_[sizeof(any_body)];
};

}  // namespace detail

/// `stack_block{f}` binds to a `const Block<Sig>&` without allocating. That reference dies with
/// the literal; copying it to a Block copies the closure to the heap.
///
/// It is an aggregate, so that a lambda is built in place and its byref captures stay on the stack.
template <class F>
struct stack_block {
  mutable F closure;
  mutable detail::stack_block_bodies bodies_{};
  BLOCKARC_DIAGNOSE(detail::site made_at_ = detail::site::current();)

  template <class R, class... Args>
    requires detail::callable_as<F, R, Args...>
  operator const Block<R(Args...)>&() const BLOCKARC_LIFETIMEBOUND {
    using body = detail::stack_block_body<F, R, Args...>;
    return bodies_.template get<body>(closure BLOCKARC_DIAGNOSE(, made_at_)).block();
  }

  template <class... Args>
    requires std::is_invocable_v<F&, Args...>
  decltype(auto) operator()(Args&&... args) const {
    return std::invoke(closure, std::forward<Args>(args)...);
  }

  [[nodiscard]] static constexpr blockarc::storage storage() noexcept {
    return blockarc::storage::stack;
  }
};

template <class F>
stack_block(F) -> stack_block<F>;

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
