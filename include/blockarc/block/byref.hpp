// byref: a `__block` variable, whose cell starts in the frame and moves to the heap when it must.
//
// Each byref is in one of four states, told by the low bits of `where_`, whose other bits are the
// address of the value:
//
//                on the stack                          on the heap
//   declared     HOST: the value is inside it    -->   owns one count
//   capture      BORROWER: points into the host  -->   owns one count
//
// A host and its borrowers form a ring, guarded by a striped lock that outlives them. Promotion
// walks the ring under that lock and forwards every member at once. Its store to `where_` is a
// release, pairing with the acquire of each access, after which that member needs no lock again.
#pragma once

#include <blockarc/arc/send.hpp>
#include <blockarc/block/byref_cell.hpp>

#include <atomic>
#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// A variable that blocks share with the frame that declared it. Capture it by value.
///
/// Capturing the declared variable borrows its cell. The cell moves to the heap, once, when such a
/// capture is itself copied or moved, or outlives the declaration. That moves the value: earlier
/// references to it go stale, and it must not race with access to the value. Capturing, copying
/// and destroying are thread-safe; access to the value is as safe as `T` makes it.
template <class T>
class byref {
  static_assert(!detail::is_autoreleasing<std::remove_cv_t<T>>,
                "blockarc: a byref cannot hold an autoreleasing pointer, which it could outlive");

  struct nothing {};
  // Taken by value, so that `byref<std::size_t> n = 0` converts where the compiler sees a constant.
  using scalar = std::conditional_t<std::is_scalar_v<T>, std::remove_cv_t<T>, nothing>;
  template <class U>
  static constexpr bool is_number = std::is_scalar_v<T> && std::is_arithmetic_v<std::decay_t<U>>;

 public:
  using value_type = T;

  byref() : byref(std::in_place) {}

  byref(scalar value)
    requires std::is_scalar_v<T>
      : byref(std::in_place, value) {}

  template <class U = T>
    requires(!std::derived_from<std::remove_cvref_t<U>, byref> &&
             !std::same_as<std::remove_cvref_t<U>, std::in_place_t> && !is_number<U> &&
             std::is_constructible_v<T, U> && !detail::becomes_block<U, T>)
  // NOLINTNEXTLINE(bugprone-forwarding-reference-overload)
  explicit(!std::is_convertible_v<U, T>) byref(U&& value)
      : byref(std::in_place, std::forward<U>(value)) {}

#if BLOCKARC_DETAIL_DIAGNOSTICS
  template <class F>
    requires detail::becomes_block<F, T>
  byref(F&& closure, detail::site made_at = detail::site::current())
      : byref(std::in_place, std::forward<F>(closure), made_at) {}
#endif

  /// So that `byref<std::vector<int>> v{3}` holds what `std::vector<int> v{3}` does.
  template <detail::element_of<T> Element>
  byref(std::initializer_list<Element> elements) : byref(std::in_place, elements) {}

  template <class... Args>
    requires std::is_constructible_v<T, Args...>
  explicit byref(std::in_place_t /*tag*/, Args&&... args) {
    if constexpr (may_be_on_stack) {
      host(std::forward<Args>(args)...);
    } else {
      where_.store(new_cell(std::forward<Args>(args)...) | declared, std::memory_order_relaxed);
      BLOCKARC_DIAGNOSE(record());
    }
  }

  /// Captures: the copy names the same variable.
  byref(const byref& other) {
    if (!borrow_from(other)) share(other);
  }

  /// A capture that has been moved from names no variable until it is assigned to.
  byref(byref&& other) noexcept(
      !may_be_on_stack) {  // NOLINT(performance-noexcept-move-constructor)
    if ((other.where_.load(std::memory_order_relaxed) & declared) != 0) {
      share(other);
    } else {
      other.promote(0);
      where_.store(other.where_.load(std::memory_order_relaxed), std::memory_order_relaxed);
      other.where_.store(0, std::memory_order_relaxed);
      BLOCKARC_DIAGNOSE(detail::forget_handle_at(&other), record());
    }
  }

  BLOCKARC_ALWAYS_INLINE ~byref() {
    if constexpr (may_be_on_stack) {
      if ((where_.load(std::memory_order_acquire) & on_stack) != 0 && leave_stack()) return;
    }
    BLOCKARC_DIAGNOSE(detail::forget_handle_at(this));
    if (cell* held = cell_at(where_.load(std::memory_order_relaxed))) detail::release_cell(held);
  }

  // NOLINTBEGIN(misc-unconventional-assign-operator,bugprone-unhandled-self-assignment)
  /// Converts `value` before it locates the cell, since converting may move the cell.
  template <class U = T>
    requires(!std::derived_from<std::remove_cvref_t<U>, byref> && !is_number<U> &&
             !detail::notes_site<T> && std::is_convertible_v<U, T>)
  const byref& operator=(U&& value) const {
    if constexpr (!std::is_move_assignable_v<T>) {
      get() = std::forward<U>(value);  // Such as a std::atomic, whose cell never moves.
      return *this;
    } else {
      T converted = std::forward<U>(value);
      return assign(std::move(converted));
    }
  }
  const byref& operator=(scalar value) const
    requires std::is_scalar_v<T>
  {
    return assign(T{value});
  }
#if BLOCKARC_DETAIL_DIAGNOSTICS
  const byref& operator=(std::conditional_t<detail::notes_site<T>, T, std::in_place_t> block) const
    requires detail::notes_site<T>
  {
    return assign(std::move(block));
  }
#endif

  /// Assigns the value; the two stay separate variables.
  const byref& operator=(const byref& other) const
    requires(!detail::notes_site<T>)
  {
    return *this = other.get();
  }
  template <std::convertible_to<T> U>
  const byref& operator=(const byref<U>& other) const {
    return *this = other.get();
  }
  // NOLINTEND(misc-unconventional-assign-operator,bugprone-unhandled-self-assignment)

  [[nodiscard]] T& get() const noexcept {
    cell* held = cell_at(where_.load(std::memory_order_acquire));
    if (held == nullptr) [[unlikely]] {
      detail::fatal({"use of a byref capture that has been moved from"});
    }
    return held->value;
  }
  T& operator*() const noexcept { return get(); }
  T* operator->() const noexcept { return std::addressof(get()); }

  [[nodiscard]] blockarc::storage storage() const noexcept {
    const bool stacked = (where_.load(std::memory_order_acquire) & on_stack) != 0;
    return stacked ? blockarc::storage::stack : blockarc::storage::heap;
  }

  /// Exchanges the values.
  friend void swap(const byref& a, const byref& b) { std::ranges::swap(*a, *b); }

 private:
  using cell = detail::byref_cell<T>;
  static constexpr bool may_be_on_stack = detail::starts_on_stack<T>;
  static constexpr std::uintptr_t on_stack = 1;
  static constexpr std::uintptr_t declared = 2;

  struct stack_part {
    stack_part() noexcept {}  // NOLINT: filled in on joining a ring.
    ~stack_part() {}          // NOLINT: only a host has a value, and destroys it itself.

    // Atomic, so that a host can see without the lock that it is alone.
    detail::atomic<const byref*> next;
    const byref* previous;
    detail::spin_lock* lock;
    union {
      cell hosted;
    };
  };

  static cell* cell_at(std::uintptr_t place) noexcept {
    return detail::pointer_at<cell>(place & ~(on_stack | declared));
  }

  template <class... Args>
  static std::uintptr_t new_cell(Args&&... args) {
    return detail::address_of(
        detail::detach(make<cell>(std::in_place, std::forward<Args>(args)...)));
  }

#if BLOCKARC_DETAIL_DIAGNOSTICS
  void record() const noexcept { record(where_.load(std::memory_order_relaxed)); }
  void record(std::uintptr_t place) const noexcept {
    if ((place & on_stack) != 0) return;
    detail::record_handle(this, detail::to_object_or_null(cell_at(place)), detail::origin::handle);
  }
#endif

  const byref& assign(T&& converted) const {
    if (where_.load(std::memory_order_relaxed) == 0) [[unlikely]] {
      where_.store(new_cell(std::move(converted)), std::memory_order_relaxed);
      BLOCKARC_DIAGNOSE(record());
    } else {
      get() = std::move(converted);
    }
    return *this;
  }

  template <class... Args>
  void host(Args&&... args) {
    std::construct_at(&ring_.hosted, std::in_place, std::forward<Args>(args)...);
    ring_.next.store(this, std::memory_order_relaxed);
    ring_.previous = this;
    ring_.lock = &detail::stripe_for(this).byref_lock;
    where_.store(detail::address_of(&ring_.hosted) | on_stack | declared,
                 std::memory_order_relaxed);
  }

  void share(const byref& other) {
    const bool counted = other.promote(1);
    const std::uintptr_t place = other.where_.load(std::memory_order_relaxed) & ~declared;
    if (!counted && place != 0) detail::retain_object(detail::to_object(cell_at(place)));
    where_.store(place, std::memory_order_relaxed);
    BLOCKARC_DIAGNOSE(record());
  }

  /// If the cell is on the stack, calls `action(place)` with the ring locked and returns true.
  template <class Action>
  bool with_ring(Action action) const {
    for (;;) {
      const std::uintptr_t place = where_.load(std::memory_order_acquire);
      if ((place & on_stack) == 0) return false;
      const detail::spin_guard guard{*ring_.lock};
      if (where_.load(std::memory_order_relaxed) != place) continue;
      action(place);
      return true;
    }
  }

  bool borrow_from([[maybe_unused]] const byref& owner) noexcept {
    if constexpr (may_be_on_stack) {
      if ((owner.where_.load(std::memory_order_relaxed) & declared) == 0) return false;
      return owner.with_ring([&](std::uintptr_t place) {
        const byref* after = owner.next();
        where_.store(place & ~declared, std::memory_order_relaxed);
        ring_.next.store(after, std::memory_order_relaxed);
        ring_.previous = &owner;
        ring_.lock = owner.ring_.lock;
        after->ring_.previous = this;
        owner.ring_.next.store(this, std::memory_order_relaxed);
      });
    } else {
      return false;
    }
  }

  [[nodiscard]] const byref* next() const noexcept {
    return ring_.next.load(std::memory_order_relaxed);
  }

  /// Makes sure that the cell is on the heap. True if it has been moved just now, with counts for
  /// `newcomers` further holders. Changes nothing if it throws.
  bool promote([[maybe_unused]] std::uint64_t newcomers) const {
    if constexpr (may_be_on_stack) {
      return with_ring([&](std::uintptr_t place) { move_to_heap(cell_at(place), newcomers); });
    } else {
      return false;
    }
  }

  void move_to_heap(cell* hosted, std::uint64_t newcomers = 0) const {
    const std::uintptr_t place = new_cell(std::move(hosted->value));
    std::destroy_at(hosted);
    // One count for each member. Nobody else knows the cell yet, so a plain store does.
    detail::header::word& word = detail::header_of(detail::to_object(cell_at(place)));
    std::uint64_t bits = word.load(std::memory_order_relaxed) + newcomers * detail::header::one;
    for (const byref* each = next(); each != this; each = each->next()) bits += detail::header::one;
    word.store(bits, std::memory_order_relaxed);
    forward_ring(place);
  }

  /// Points every member at `place`. This one also gains the bits of `gained`.
  void forward_ring(std::uintptr_t place, std::uintptr_t gained = 0) const noexcept {
    const byref* each = this;
    do {
      // Read first: a member on another thread may be gone as soon as it has been forwarded.
      const byref* after = each->next();
      const std::uintptr_t role = each->where_.load(std::memory_order_relaxed) & declared;
      BLOCKARC_DIAGNOSE(each->record(place));
      each->where_.store(place | role | std::exchange(gained, 0), std::memory_order_release);
      each = after;
    } while (each != this);
  }

  // The release pairs with the acquire in leave_stack(), and is the last access to a lone host.
  void unlink() const noexcept {
    next()->ring_.previous = ring_.previous;
    ring_.previous->ring_.next.store(next(), std::memory_order_release);
  }

  /// Ends this member's part in a stack cell. False if it holds a count of a heap cell instead.
  bool leave_stack() noexcept {
    constexpr std::uintptr_t hosting = on_stack | declared;
    if ((where_.load(std::memory_order_acquire) & hosting) == hosting &&
        ring_.next.load(std::memory_order_acquire) == this) {
      std::destroy_at(&ring_.hosted);
      return true;
    }
    return leave_ring();
  }

  BLOCKARC_NOINLINE bool leave_ring() noexcept {
    bool alone = false;
    bool promoted = false;
    const bool was_on_stack = with_ring([&](std::uintptr_t place) {
      if ((place & declared) == 0) return unlink();
      alone = next() == this;
      if (alone) return;
      detail::attempt(
          [&] {
            move_to_heap(&ring_.hosted);
            promoted = true;
          },
          [&] { hand_over(); });
    });
    if (alone) std::destroy_at(&ring_.hosted);  // May run user code, so not under the lock.
    return was_on_stack && !promoted;
  }

  // A destructor cannot report that the heap is full, and need not: a borrower becomes the host.
  void hand_over() noexcept {
    const byref* heir = next();
    unlink();
    cell* hosted = std::construct_at(&heir->ring_.hosted, std::move(ring_.hosted));
    std::destroy_at(&ring_.hosted);
    heir->forward_ring(detail::address_of(hosted) | on_stack, declared);
  }

  mutable detail::atomic<std::uintptr_t> where_;
  [[no_unique_address]] mutable std::conditional_t<may_be_on_stack, stack_part, nothing> ring_;
};

template <class T>
byref(T) -> byref<T>;

/// Sends to the pointer that the variable holds.
template <detail::pointer P, class F, class... Args>
  requires detail::message_for<F, detail::element_t<P>, Args...>
auto send(const byref<P>& receiver, F&& f, Args&&... args) {
  return blockarc::send(*receiver, std::forward<F>(f), std::forward<Args>(args)...);
}

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
