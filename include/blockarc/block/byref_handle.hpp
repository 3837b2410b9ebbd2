// Which variable a byref names, and when that variable leaves its frame.
//
// The low bits of `where_` give the state, and the others are the address of the value:
//
//                in the frame (numbers only)           on the heap
//   declared     HOST: the value is inside it    -->   owns one count
//   capture      BORROWER: points into the host  -->   owns one count
//
// Moving from a capture leaves it zero. Moving from a declared variable sets `moved`: it can still
// be read. Either is then vacant, and an assignment gives it a variable of its own.
//
// A host and its borrowers form a ring, guarded by a striped lock that outlives them. Promotion
// walks the ring under that lock and forwards every member at once. Its store to `where_` is a
// release, pairing with the acquire of each access, after which that member needs no lock again.
#pragma once

#include <blockarc/block/byref_cell.hpp>
#include <blockarc/detail/atomic.hpp>

#include <atomic>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::exposed {

template <class T>
class byref_handle {
 public:
  template <class... Args>
  explicit byref_handle(std::in_place_t /*tag*/, Args&&... args) {
    if constexpr (lives_in_frame<T>) {
      host(std::forward<Args>(args)...);
    } else {
      const std::uintptr_t place = new_cell(std::forward<Args>(args)...);
      BLOCKARC_DIAGNOSE(if constexpr (shadows_frame<T>) cell_at(place)->mark.hide(holder(place)));
      hold(place | declared);
    }
  }

  byref_handle(const byref_handle& other) {
    if (!borrow_from(other)) hold(other.share(!other.is(declared)));
  }

  // NOLINTNEXTLINE(performance-noexcept-move-constructor)
  byref_handle(byref_handle&& other) noexcept(!lives_in_frame<T>) { hold(other.give_up()); }

  byref_handle& operator=(const byref_handle&) = delete;

  BLOCKARC_ALWAYS_INLINE ~byref_handle() {
    if (cell* held = leave()) detail::release_cell(held);
  }

  [[nodiscard]] T& value() const noexcept {
    cell* held = cell_at(where_.load(std::memory_order_acquire));
    if (held == nullptr) [[unlikely]] {
      fatal({"use of a byref capture that has been moved from"});
    }
    return held->value;
  }

  [[nodiscard]] bool has_left_frame() const noexcept {
    const std::uintptr_t place = where_.load(std::memory_order_acquire);
    if constexpr (shadows_frame<T>) {
      return place == 0 || cell_at(place)->mark.is_set();
    } else {
      return (place & in_frame) == 0;
    }
  }

  [[nodiscard]] bool is_vacant() const noexcept {
    return where_.load(std::memory_order_relaxed) == 0 || is(moved);
  }

  /// Whether no other byref names the variable. The acquires pair with the last other one's
  /// leaving.
  [[nodiscard]] bool is_alone() const noexcept {
    const std::uintptr_t place = where_.load(std::memory_order_acquire);
    if constexpr (lives_in_frame<T>) {
      if ((place & in_frame) != 0) return ring_.next.load(std::memory_order_acquire) == this;
    }
    return !is_vacant() &&
           header::count(header_of(holder(place)).load(std::memory_order_acquire)) == 1;
  }

  /// Names the variable that `other` named, and leaves that vacant. Changes nothing if it throws.
  void take_over(byref_handle& other) noexcept(!lives_in_frame<T>) { rebind(other.give_up()); }

  /// Names a new variable.
  template <class U>
  void renew(U&& initial) const {
    const std::uintptr_t place = new_cell(std::forward<U>(initial));
    mark_escaped(place);
    rebind(place);
  }

 private:
  using cell = byref_cell<T>;
  static constexpr std::uintptr_t in_frame = 1;
  static constexpr std::uintptr_t declared = 2;
  static constexpr std::uintptr_t moved = 4;
  static constexpr std::uintptr_t state_bits = 7;

  struct ring_part {
    ring_part() noexcept {}  // NOLINT: filled in on joining a ring.

    // Atomic, so that a host can see without the lock that it is alone.
    atomic<const byref_handle*> next;
    const byref_handle* previous;
    spin_lock* lock;
    union {
      alignas(state_bits + 1) alignas(cell) cell hosted;
    };
  };

  [[nodiscard]] bool is(std::uintptr_t state) const noexcept {
    return (where_.load(std::memory_order_relaxed) & state) != 0;
  }

  static cell* cell_at(std::uintptr_t place) noexcept {
    return detail::pointer_at<cell>(place & ~state_bits);
  }
  static object* holder(std::uintptr_t place) noexcept { return detail::to_object(cell_at(place)); }

  template <class... Args>
  static std::uintptr_t new_cell(Args&&... args) {
    return address_of(
        detail::detach(blockarc::make<cell>(std::in_place, std::forward<Args>(args)...)));
  }

  static void mark_escaped([[maybe_unused]] std::uintptr_t place) noexcept {
    if constexpr (shadows_frame<T>) {
      if (place != 0) cell_at(place)->mark.set(cell_at(place));
    }
  }

#if BLOCKARC_DETAIL_DIAGNOSTICS
  void record(std::uintptr_t place) const noexcept {
    if (place != 0 && (place & in_frame) == 0) record_handle(this, holder(place), origin::handle);
  }
#endif

  /// Takes over one count of the heap cell at `place`, unless that is zero.
  void hold(std::uintptr_t place) const noexcept {
    where_.store(place, std::memory_order_relaxed);
    BLOCKARC_DIAGNOSE(record(place));
  }

  // The old value's destructor may look at this byref, so it runs last.
  void rebind(std::uintptr_t place) const noexcept {
    const std::uintptr_t role = place != 0 && is(declared) ? declared : 0;
    cell* old = leave();
    hold(place | role);
    if (old != nullptr) detail::release_cell(old);
  }

  /// The heap cell, with a new count.
  std::uintptr_t share(bool escaping) const {
    const bool counted = promote(1);
    const std::uintptr_t place = where_.load(std::memory_order_relaxed) & ~state_bits;
    if (!counted && place != 0) retain_object(holder(place));
    if (escaping) mark_escaped(place);
    return place;
  }

  /// The heap cell, with a count for the caller. Leaves this vacant.
  std::uintptr_t give_up() {
    if (is(declared)) {
      const std::uintptr_t place = share(true);
      where_.store(place | declared | moved, std::memory_order_relaxed);
      return place;
    }
    promote(0);
    const std::uintptr_t place = where_.load(std::memory_order_relaxed);
    mark_escaped(place);
    BLOCKARC_DIAGNOSE(forget_handle_at(this));
    where_.store(0, std::memory_order_relaxed);
    return place;
  }

  /// Ends this byref's part in its variable. Gives the heap cell that is to be released, if any.
  BLOCKARC_ALWAYS_INLINE cell* leave() const noexcept {
    if constexpr (lives_in_frame<T>) {
      if ((where_.load(std::memory_order_acquire) & in_frame) != 0 && leave_frame()) return nullptr;
    } else if constexpr (shadows_frame<T>) {
      if (is(declared) && !is_alone()) mark_escaped(where_.load(std::memory_order_relaxed));
    }
    BLOCKARC_DIAGNOSE(forget_handle_at(this));
    return cell_at(where_.load(std::memory_order_relaxed));
  }

  template <class... Args>
  void host(Args&&... args) {
    std::construct_at(&ring_.hosted, std::in_place, std::forward<Args>(args)...);
    ring_.next.store(this, std::memory_order_relaxed);
    ring_.previous = this;
    ring_.lock = &stripe_for(this).byref_lock;
    where_.store(address_of(&ring_.hosted) | in_frame | declared, std::memory_order_relaxed);
  }

  /// If the cell is in a frame, calls `action(place)` with the ring locked and returns true.
  template <class Action>
  bool with_ring(Action action) const {
    for (;;) {
      const std::uintptr_t place = where_.load(std::memory_order_acquire);
      if ((place & in_frame) == 0) return false;
      const shared_state_guard guard{*ring_.lock};
      if (where_.load(std::memory_order_relaxed) != place) continue;
      action(place);
      return true;
    }
  }

  bool borrow_from([[maybe_unused]] const byref_handle& owner) noexcept {
    if constexpr (lives_in_frame<T>) {
      return owner.is(declared) && owner.with_ring([&](std::uintptr_t place) {
        const byref_handle* after = owner.next();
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

  [[nodiscard]] const byref_handle* next() const noexcept {
    return ring_.next.load(std::memory_order_relaxed);
  }

  /// Makes sure that the cell is on the heap. True if it has been moved just now, with counts for
  /// `newcomers` further holders. Changes nothing if it throws.
  bool promote([[maybe_unused]] std::uint64_t newcomers) const {
    if constexpr (lives_in_frame<T>) {
      return with_ring([&](std::uintptr_t place) { move_to_heap(*cell_at(place), newcomers); });
    } else {
      return false;
    }
  }

  void move_to_heap(const cell& hosted, std::uint64_t newcomers = 0) const {
    const std::uintptr_t place = new_cell(hosted.value);
    // One count for each member. Nobody else knows the cell yet, so a plain store does.
    header::word& word = header_of(holder(place));
    std::uint64_t bits = word.load(std::memory_order_relaxed) + newcomers * header::one;
    for (const byref_handle* each = next(); each != this; each = each->next()) bits += header::one;
    word.store(bits, std::memory_order_relaxed);
    forward_ring(place);
  }

  /// Points every member at `place`. This one also gains the bits of `gained`.
  void forward_ring(std::uintptr_t place, std::uintptr_t gained = 0) const noexcept {
    const byref_handle* each = this;
    do {
      // Read first: a member on another thread may be gone as soon as it has been forwarded.
      const byref_handle* after = each->next();
      const std::uintptr_t role = each->where_.load(std::memory_order_relaxed) & declared;
      BLOCKARC_DIAGNOSE(each->record(place));
      each->where_.store(place | role | std::exchange(gained, 0), std::memory_order_release);
      each = after;
    } while (each != this);
  }

  // The release pairs with the acquire in leave_frame(), and is the last access to a lone host.
  void unlink() const noexcept {
    next()->ring_.previous = ring_.previous;
    ring_.previous->ring_.next.store(next(), std::memory_order_release);
  }

  /// Ends this member's part in a cell in a frame. False if it holds a count of a heap cell
  /// instead.
  bool leave_frame() const noexcept {
    constexpr std::uintptr_t hosting = in_frame | declared;
    return ((where_.load(std::memory_order_acquire) & hosting) == hosting &&
            ring_.next.load(std::memory_order_acquire) == this) ||
           leave_ring();
  }

  BLOCKARC_NOINLINE bool leave_ring() const noexcept {
    bool promoted = false;
    const bool was_in_frame = with_ring([&](std::uintptr_t place) {
      if ((place & declared) == 0) return unlink();
      if (next() == this) return;
      detail::attempt(
          [&] {
            move_to_heap(ring_.hosted);
            promoted = true;
          },
          [&] { hand_over(); });
    });
    return was_in_frame && !promoted;
  }

  // A destructor cannot report that the heap is full, and need not: a borrower becomes the host.
  void hand_over() const noexcept {
    const byref_handle* heir = next();
    unlink();
    cell* hosted = std::construct_at(&heir->ring_.hosted, std::in_place, ring_.hosted.value);
    heir->forward_ring(address_of(hosted) | in_frame, declared);
  }

  mutable atomic<std::uintptr_t> where_;
  [[no_unique_address]] mutable std::conditional_t<lives_in_frame<T>, ring_part, nothing> ring_;
};

}  // namespace detail::exposed
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
