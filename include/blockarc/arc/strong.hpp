// The owning pointer, and make().
#pragma once

#include <blockarc/arc/comparison.hpp>
#include <blockarc/arc/pointer_traits.hpp>
#include <blockarc/arc/sharing.hpp>
#include <blockarc/detail/mistake.hpp>

#include <concepts>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// Owns one count of an object, or is null. One word. Different variables may be used from
/// different threads; to share one variable, see atomic_strong.
///
/// `T` may be incomplete, except where the pointer is copied or destroyed.
template <class T>
class strong {
 public:
  using element_type = T;

  constexpr strong() noexcept = default;
  constexpr strong(std::nullptr_t) noexcept {}
  strong(const strong& other) noexcept
      : pointer_(detail::direct_pointer_traits<T>::retained(other.pointer_)) {
    BLOCKARC_DIAGNOSE(record(detail::origin::handle));
  }
  strong(strong&& other) noexcept : pointer_(other.detach()) {
    BLOCKARC_DIAGNOSE(detail::move_handle(&other, *this));
  }

  /// Retains what a pointer of any kind leads to, `this` included.
  template <detail::pointer_to<T> P, std::size_t = sizeof(detail::examined_t<P, T>)>
  strong(const P& source) noexcept(noexcept(detail::traits_of<P>::retained(source)))
      : pointer_(detail::convert<T>(detail::traits_of<P>::retained(source))) {
    BLOCKARC_DIAGNOSE(record(std::is_pointer_v<P> ? detail::origin::raw : detail::origin::handle));
  }

  template <detail::pointee_converts<T> U, std::size_t = sizeof(detail::examined_t<strong<U>, T>)>
  strong(strong<U>&& other) noexcept : pointer_(detail::convert<T>(other.detach())) {
    BLOCKARC_DIAGNOSE(detail::move_handle(&other, *this));
  }

  BLOCKARC_DETAIL_MISTAKE(
      "to make a strong from this or a raw pointer, derive the class publicly from arc::object",
      (class U, std::size_t = sizeof(U)), (detail::uncounted<U>), explicit strong(U*));

  strong(detail::adopt_t /*tag*/, T* retained) noexcept : pointer_(retained) {
    BLOCKARC_DIAGNOSE(record(detail::origin::raw));
  }

  ~strong() {
    BLOCKARC_DIAGNOSE(detail::forget_handle(*this));
    if (pointer_ != nullptr) detail::release_object(detail::to_object(pointer_));
  }

  /// Retains the new value, stores it, then releases the old one.
  strong& operator=(const strong& other) noexcept {  // NOLINT(bugprone-unhandled-self-assignment)
    strong(other).swap(*this);
    return *this;
  }
  strong& operator=(strong&& other) noexcept {
    strong(std::move(other)).swap(*this);
    return *this;
  }

  void reset() noexcept { strong().swap(*this); }
  void reset(strong other) noexcept { other.swap(*this); }
  void swap(strong& other) noexcept {
    BLOCKARC_DIAGNOSE(detail::swap_handles(*this, other));
    std::swap(pointer_, other.pointer_);
  }
  friend void swap(strong& a, strong& b) noexcept { a.swap(b); }

  [[nodiscard]] T* get() const noexcept { return pointer_; }
  T* operator->() const noexcept { return pointer_; }
  T& operator*() const noexcept { return *pointer_; }
  explicit operator bool() const noexcept { return pointer_ != nullptr; }

  /// A `shared_ptr` that holds one count for as long as it or any copy of it lives.
  template <class U,
            std::size_t = sizeof(
                std::conditional_t<std::is_void_v<U> || std::same_as<const T, const U>, char, T>)>
    requires detail::upcasts<T, U>
  operator std::shared_ptr<U>() const {
    if (pointer_ == nullptr) return nullptr;
    return detail::share(*this);
  }

 private:
  template <class>
  friend class strong;
  friend struct detail::pointer_traits<strong>;

  T* detach() noexcept { return std::exchange(pointer_, nullptr); }

#if BLOCKARC_DETAIL_DIAGNOSTICS
  void record(detail::origin from) const noexcept {
    detail::record_handle(this, detail::to_object_or_null(pointer_), from);
  }
#endif

  T* pointer_ = nullptr;
};

template <detail::pointer P>
strong(const P&) -> strong<detail::element_t<P>>;
template <class T>
strong(T*) -> strong<T>;

/// Owns an object of any type.
using id = strong<object>;

namespace detail {

template <class T>
struct pointer_traits<strong<T>> : direct_pointer_traits<T> {
  /// Gives up ownership without releasing.
  static T* detach(strong<T>& owner) noexcept {
    BLOCKARC_DIAGNOSE(forget_handle(owner));
    return owner.detach();
  }
};

template <class T>
T* detach(strong<T>&& owner) noexcept {
  return pointer_traits<strong<T>>::detach(owner);
}

/// `T` has an `object` base, but one that is private or ambiguous.
template <class T>
concept hides_object = object_type<T> && uncounted<T>;

template <class T, class... Args>
concept makeable = !hides_object<T> && buildable<std::remove_cv_t<T>, Args...>;

}  // namespace detail

/// Creates a `T` with a count of 1, in one allocation. A type that does not derive from object is
/// boxed. If the constructor throws, nothing is left behind.
template <class T, class... Args>
  requires detail::makeable<T, Args...>
[[nodiscard]] strong<T> make(Args&&... args) {
  using holder = detail::holder_t<std::remove_cv_t<T>>;
  holder* made = detail::create<holder>([&](void* place) {
    if constexpr (detail::object_type<T>) {
      return detail::builder::construct(static_cast<holder*>(place), std::forward<Args>(args)...);
    } else {
      return ::new (place) holder(std::in_place, std::forward<Args>(args)...);
    }
  });
  if constexpr (detail::object_type<T>) {
    return {detail::adopt, made};
  } else {
    return {detail::adopt, std::addressof(made->value)};
  }
}

BLOCKARC_DETAIL_MISTAKE(
    "make cannot create an abstract class: make one that overrides every pure virtual function",
    (class T, class... Args), (std::is_abstract_v<T>), strong<T> make(Args&&...));

BLOCKARC_DETAIL_MISTAKE(
    "derive the class from arc::object publicly, and virtually if several of its bases do",
    (class T, class... Args), (!std::is_abstract_v<T> && detail::hides_object<T>),
    strong<T> make(Args&&...));

BLOCKARC_DETAIL_MISTAKE(
    "pass make the arguments of a public constructor of T, or make arc::access a friend of T",
    (class T, class... Args),
    (!std::is_abstract_v<T> && !detail::hides_object<T> && !detail::makeable<T, Args...>),
    strong<T> make(Args&&...));

}  // namespace BLOCKARC_ABI
}  // namespace blockarc

template <class T>
struct std::hash<blockarc::strong<T>> {
  std::size_t operator()(const blockarc::strong<T>& pointer) const noexcept {
    return std::hash<T*>{}(pointer.get());
  }
};
