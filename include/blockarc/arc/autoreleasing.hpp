// The pointer whose target a pool keeps alive, and passing results back through one.
#pragma once

#include <blockarc/arc/autorelease_pool.hpp>
#include <blockarc/arc/strong.hpp>

#include <cstddef>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// Valid until the pool that was current when it got its value is drained. A value from another
/// kind of pointer is retained and put in that pool; one from another `autoreleasing` is not.
template <class T>
class autoreleasing {
 public:
  using element_type = T;

  constexpr autoreleasing() noexcept = default;
  constexpr autoreleasing(std::nullptr_t) noexcept {}

  template <detail::pointer_to<T> P, std::size_t = sizeof(detail::examined_t<P, T>)>
  autoreleasing(const P& source) : autoreleasing(strong<detail::element_t<P>>(source)) {}

  /// Moves the count into the pool. If that throws, `owner` keeps it.
  template <detail::pointee_converts<T> U, std::size_t = sizeof(detail::examined_t<strong<U>, T>)>
  autoreleasing(strong<U>&& owner) {
    if (!owner) return;
    const bool pooled = detail::add_to_pool(detail::to_object(owner.get()), detail::type_hint<U>());
    pointer_ = detail::convert<T>(owner.get());
    if (pooled) detail::detach(std::move(owner));
    owner.reset();  // NOLINT(bugprone-use-after-move)
  }

  template <detail::pointee_converts<T> U,
            std::size_t = sizeof(detail::examined_t<autoreleasing<U>, T>)>
  autoreleasing(const autoreleasing<U>& other) noexcept
      : pointer_(detail::convert<T>(other.get())) {}

  autoreleasing(detail::adopt_t /*tag*/, T* pointer) noexcept : pointer_(pointer) {}

  void reset() noexcept { pointer_ = nullptr; }

  [[nodiscard]] T* get() const noexcept { return pointer_; }
  T* operator->() const noexcept {
    BLOCKARC_DIAGNOSE(detail::check_pointee(pointer_));
    return pointer_;
  }
  T& operator*() const noexcept { return *operator->(); }
  explicit operator bool() const noexcept { return pointer_ != nullptr; }

 private:
  T* pointer_ = nullptr;
};

template <detail::pointer P>
autoreleasing(const P&) -> autoreleasing<detail::element_t<P>>;

namespace detail {

template <class T>
struct pointer_traits<autoreleasing<T>> : direct_pointer_traits<T> {};

namespace exposed {

/// The temporary behind out().
template <class T>
class write_back {
 public:
  explicit write_back(strong<T>& variable) noexcept
      : variable_(variable), original_(variable.get()), temporary_(adopt, original_) {}
  write_back(const write_back&) = delete;
  write_back& operator=(const write_back&) = delete;

  // An untouched temporary may dangle, if the callee has reassigned the variable itself.
  ~write_back() {
    if (temporary_.get() != original_) variable_ = temporary_;
  }

  operator autoreleasing<T>*() && noexcept BLOCKARC_LIFETIMEBOUND { return &temporary_; }

 private:
  strong<T>& variable_;
  T* original_;
  autoreleasing<T> temporary_;
};

}  // namespace exposed

}  // namespace detail

/// Retains the object and puts it in the current pool. Adds no entry if it is null or dying.
template <detail::pointer P>
autoreleasing<detail::element_t<P>> autorelease(P&& pointer) {
  if constexpr (std::is_same_v<P, strong<detail::element_t<P>>>) {
    return std::forward<P>(pointer);
  } else {
    return strong<detail::element_t<P>>(pointer);
  }
}

/// Passes `variable` to an `autoreleasing<T>*` parameter, as `&error` does. The result is written
/// back at the end of the full expression, so read `variable` in the next statement.
template <class T>
[[nodiscard]] detail::write_back<T> out(strong<T>& variable) noexcept {
  return detail::write_back<T>(variable);
}

}  // namespace BLOCKARC_ABI
}  // namespace blockarc

template <class T>
struct std::hash<blockarc::autoreleasing<T>> {
  std::size_t operator()(blockarc::autoreleasing<T> pointer) const noexcept {
    return std::hash<T*>{}(pointer.get());
  }
};
