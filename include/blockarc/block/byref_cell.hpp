// The cell that holds a byref's value, and what the type of that value decides about it.
#pragma once

#include <blockarc/arc/autoreleasing.hpp>
#include <blockarc/arc/unsafe_unretained.hpp>
#include <blockarc/block/weak_block.hpp>

#include <atomic>
#include <concepts>
#include <cstdint>
#include <cstdlib>
#include <initializer_list>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

// The types for which storage() says `stack` until the variable has left its frame.
template <class T>
inline constexpr bool starts_on_stack = std::is_scalar_v<T> && !std::is_const_v<T>;
template <class T>
inline constexpr bool starts_on_stack<strong<T>> = true;
template <class T>
inline constexpr bool starts_on_stack<weak<T>> = true;
template <class T>
inline constexpr bool starts_on_stack<unsafe_unretained<T>> = true;
template <class Signature>
inline constexpr bool starts_on_stack<Block<Signature>> = true;
template <class Signature>
inline constexpr bool starts_on_stack<weak_block<Signature>> = true;

// Only a number is really there. Any other value is on the heap from the start and never moves, or
// `f(*c, [c] {})` and `v->push_back([v] {})` would use one that had moved away.
template <class T>
inline constexpr bool lives_in_frame =
    starts_on_stack<T> && (std::is_arithmetic_v<T> || std::is_enum_v<T>);

template <class T>
inline constexpr bool shadows_frame = starts_on_stack<T> && !lives_in_frame<T>;

template <class T>
inline constexpr bool is_autoreleasing = false;
template <class T>
inline constexpr bool is_autoreleasing<autoreleasing<T>> = true;

// A Block notes where it is made, which must be in the caller's code and not in this file.
template <class T>
inline constexpr bool notes_site = false;
template <class Signature>
inline constexpr bool notes_site<Block<Signature>> = BLOCKARC_DETAIL_DIAGNOSTICS != 0;

template <class F, class T>
concept becomes_block = notes_site<T> BLOCKARC_DIAGNOSE(&&std::is_constructible_v<T, F, site>);

/// `T` is a container that braces fill with `Element`s.
template <class Element, class T>
concept element_of = std::same_as<Element, typename T::value_type> &&
                     std::is_constructible_v<T, std::initializer_list<Element>&>;

namespace exposed {
struct nothing {};
}  // namespace exposed

/// Says that a variable which was always on the heap has left its frame. It publishes nothing.
class escape_mark {
 public:
  [[nodiscard]] bool is_set() const noexcept { return set_.load(std::memory_order_relaxed); }

  void set([[maybe_unused]] const void* value) noexcept {
    if (is_set()) return;
    set_.store(true, std::memory_order_relaxed);
    BLOCKARC_DIAGNOSE(show(address_of(value)));
  }

#if BLOCKARC_DETAIL_DIAGNOSTICS
  ~escape_mark() { std::free(hidden_.load(std::memory_order_relaxed)); }

  /// Keeps the cell out of reports until the mark is set, as one in a frame is.
  void hide(const object* holder) noexcept {
    hidden_.store(take_object(holder), std::memory_order_relaxed);
  }

 private:
  // The cell counts as made now, and so does the handle in it, which must not be the older.
  void show(std::uintptr_t value) noexcept {
    object_record* record = hidden_.exchange(nullptr, std::memory_order_relaxed);
    if (record == nullptr) return;
    ledger& records = this_ledger();
    record->serial = records.objects_begun.fetch_add(1, std::memory_order_relaxed);
    {
      const spin_guard guard{records.page_for(value).lock};
      if (handle_record* handle = records.page_for(value).handles.find(value)) {
        handle->stamp = record->serial + 1;
      }
    }
    const spin_guard guard{records.page_for(record->key).lock};
    records.page_for(record->key).objects.insert(record);
  }

  std::atomic<object_record*> hidden_{nullptr};
#endif

 private:
  std::atomic<bool> set_{false};
};

/// What a heap cell boxes. As a type of its own, it is boxed even if `T` derives from object.
template <class T>
struct byref_cell {
  template <class... Args>
  explicit byref_cell(std::in_place_t /*tag*/, Args&&... args)
      : value(std::forward<Args>(args)...) {}

  T value;
  [[no_unique_address]] std::conditional_t<shadows_frame<T>, escape_mark, nothing> mark;
};

// Nothing but byrefs can refer to a cell. So if the value needs no destructor, the last of them
// has only to free the memory, unless diagnostics must hear of it.
template <class T>
void release_cell(byref_cell<T>* cell) noexcept {
  object* holder = detail::to_object(cell);
  if constexpr (std::is_trivially_destructible_v<T> && BLOCKARC_DETAIL_DIAGNOSTICS == 0) {
    using allocation = box<byref_cell<T>>;
    // The orderings are those of any release.
    header::word& word = header_of(holder);
    const std::uint64_t bits = word.load(std::memory_order_acquire);
    if (bits < 2 * header::one || header::decrement(word, bits) < 2 * header::one) {
      deallocate(holder, class_for(sizeof(allocation), alignof(allocation)));
    }
  } else {
    release_object(holder);
  }
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
