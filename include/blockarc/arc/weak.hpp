// The zeroing weak pointer.
#pragma once

#include <blockarc/arc/strong.hpp>
#include <blockarc/arc/weak_slot.hpp>
#include <blockarc/detail/simulator.hpp>

#include <cstddef>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// Refers to an object without owning it or keeping its memory. It reads null from the moment the
/// last strong reference goes. One word. One variable may be loaded and stored from many threads
/// at once.
template <class T>
class weak {
 public:
  using element_type = T;

  constexpr weak() noexcept = default;
  constexpr weak(std::nullptr_t) noexcept {}
  weak(const weak& other) { detail::init_weak_copy(slot_, other.slot_); }
  weak(weak&& other) noexcept { detail::init_weak_move(slot_, other.slot_); }

  /// From a pointer of any kind, `this` included; null if the object is dying. Throws usage_error
  /// if its allows_weak_reference() says no.
  template <detail::pointer_to<T> P, std::size_t = sizeof(detail::examined_t<P, T>)>
  weak(const P& source) {
    if constexpr (detail::direct_pointer<P>) {
      init(detail::convert<T>(detail::peek(source)));
    } else {
      init(strong<T>(source).get());
    }
  }

  template <detail::pointee_converts<T> U, std::size_t = sizeof(detail::examined_t<weak<U>, T>)>
  weak(const weak<U>& other) {
    init(detail::convert<T>(other.retain().get()));
  }

  BLOCKARC_DETAIL_MISTAKE(
      "to make a weak from this or a raw pointer, derive the class publicly from arc::object",
      (class U, std::size_t = sizeof(U)), (detail::uncounted<U>), explicit weak(U*));

  ~weak() { detail::clear_weak(slot_); }

  weak& operator=(const weak& other) {  // NOLINT(bugprone-unhandled-self-assignment)
    *this = weak(other);
    return *this;
  }
  weak& operator=(weak&& other) noexcept {
    if (this != &other) detail::move_weak(slot_, other.slot_);
    return *this;
  }

  template <detail::pointer_to<T> P, std::size_t = sizeof(detail::examined_t<P, T>)>
    requires detail::direct_pointer<P>
  weak& operator=(const P& source) {
    T* pointer = detail::convert<T>(detail::peek(source));
    object* target = admit(pointer);
    if (target == nullptr) {
      reset();
    } else if (slot_.load(std::memory_order_relaxed) != nullptr ||
               !detail::try_fill_weak(slot_, target, offset_of(pointer, target))) {
      weak fresh;
      detail::init_weak(fresh.slot_, target, offset_of(pointer, target));
      *this = std::move(fresh);
    }
    return *this;
  }

  /// The live object, or null. Converting to strong<T> does the same.
  [[nodiscard]] strong<T> lock() const {
    strong<T> result = retain();
    if (result && !detail::to_object(result.get())->retain_weak_reference()) result.reset();
    return result;
  }

  BLOCKARC_DETAIL_MISTAKE(
      "a weak may be null at any time: write if (auto p = w.lock()) p->f(), or send(w, &T::f)",
      (class U = T), (true), U* operator->() const);
  BLOCKARC_DETAIL_MISTAKE("a weak may be null at any time: write if (auto p = w.lock()) and use *p",
                          (class U = T), (true), U& operator*() const);

  /// Whether the variable is null. Unlike lock(), it neither retains nor asks the object.
  [[nodiscard]] bool expired() const noexcept {
    const detail::switch_around access{"before a weak load", "after a weak load"};
    return slot_.load(std::memory_order_acquire) == nullptr;
  }
  explicit operator bool() const noexcept { return !expired(); }

  void reset() noexcept { detail::clear_weak(slot_); }

  /// Not one atomic step.
  void swap(weak& other) noexcept { other = std::exchange(*this, std::move(other)); }
  friend void swap(weak& a, weak& b) noexcept { a.swap(b); }

 private:
  template <class>
  friend class weak;
  friend struct detail::pointer_traits<weak>;

  static object* admit(T* pointer) {
    if (pointer == nullptr) return nullptr;
    return detail::admit_weak(detail::to_object(pointer), detail::type_hint<T>());
  }

  static std::ptrdiff_t offset_of(T* pointer, const object* target) noexcept {
    if (detail::at_fixed_offset<T>) return 0;
    return static_cast<std::ptrdiff_t>(detail::address_of(pointer) - detail::address_of(target));
  }

  void init(T* pointer) {
    if (object* target = admit(pointer))
      detail::init_weak(slot_, target, offset_of(pointer, target));
  }

  [[nodiscard]] strong<T> retain() const noexcept {
    const detail::switch_around access{"before a weak load", "after a weak load"};
    T* result = nullptr;
    detail::load_weak(slot_, [&]([[maybe_unused]] detail::stripe& home, object* target) {
      if constexpr (detail::at_fixed_offset<T>) {
        result = detail::from_object<T>(target);
      } else {
        const std::ptrdiff_t offset =
            detail::registered_offset(home, detail::header_of(target), slot_);
        result = reinterpret_cast<T*>(reinterpret_cast<char*>(target) + offset);
      }
    });
    return {detail::adopt, result};
  }

  // Mutable, because the death of the object writes to it.
  mutable detail::weak_slot slot_{nullptr};
};

template <detail::pointer P>
weak(const P&) -> weak<detail::element_t<P>>;
template <class T>
weak(T*) -> weak<T>;

template <class T>
struct detail::pointer_traits<weak<T>> {
  using element_type = T;

  static strong<T> hold(const weak<T>& pointer) noexcept { return pointer.retain(); }
  static const object* identity(const weak<T>& pointer) noexcept {
    detail::allow_switch("before a weak load");
    return pointer.slot_.load(std::memory_order_acquire);
  }
  static T* retained(const weak<T>& pointer) { return detail::detach(pointer.lock()); }
};

}  // namespace BLOCKARC_ABI
}  // namespace blockarc

// These two exist only to say why they cannot be used.
template <class T>
struct std::less<blockarc::weak<T>> {
  static_assert(blockarc::detail::never<T>,
                "blockarc: a weak turns null and so cannot be a key: use weak_set or weak_key_map");
  bool operator()(const blockarc::weak<T>&, const blockarc::weak<T>&) const;
};

template <class T>
struct std::hash<blockarc::weak<T>> {
  hash() noexcept {
    static_assert(
        blockarc::detail::never<T>,
        "blockarc: a weak turns null and so cannot be a key: use weak_set or weak_key_map");
  }
  std::size_t operator()(const blockarc::weak<T>&) const& noexcept;
  // Code that asks whether `std::hash<T>{}(value)` is valid hears that it is not.
  std::size_t operator()(const blockarc::weak<T>&) && = delete;
};
