// The pointer that neither owns nor zeroes.
#pragma once

#include <blockarc/arc/strong.hpp>

#include <cstddef>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// A plain, trivially copyable pointer that converts to and from the other kinds. It dangles once
/// the object has died.
template <class T>
class unsafe_unretained {
 public:
  using element_type = T;

  constexpr unsafe_unretained() noexcept = default;
  constexpr unsafe_unretained(std::nullptr_t) noexcept {}

  template <detail::pointer_to<T> P, std::size_t = sizeof(detail::examined_t<P, T>)>
  unsafe_unretained(const P& source) noexcept(detail::direct_pointer<P>) {
    if constexpr (detail::direct_pointer<P>) {
      pointer_ = detail::convert<T>(detail::peek(source));
    } else {
      pointer_ = strong<T>(source).get();
    }
  }

  unsafe_unretained(detail::adopt_t /*tag*/, T* pointer) noexcept : pointer_(pointer) {}

  void reset() noexcept { pointer_ = nullptr; }

  [[nodiscard]] T* get() const noexcept { return pointer_; }
  T* operator->() const noexcept {
    BLOCKARC_DIAGNOSE(detail::check_pointee(pointer_));
    return pointer_;
  }
  T& operator*() const noexcept { return *operator->(); }
  operator T*() const noexcept { return operator->(); }
  explicit operator bool() const noexcept { return pointer_ != nullptr; }

 private:
  T* pointer_ = nullptr;
};

template <detail::pointer P>
unsafe_unretained(const P&) -> unsafe_unretained<detail::element_t<P>>;

template <class T>
struct detail::pointer_traits<unsafe_unretained<T>> : detail::direct_pointer_traits<T> {};

}  // namespace BLOCKARC_ABI
}  // namespace blockarc

template <class T>
struct std::hash<blockarc::unsafe_unretained<T>> {
  std::size_t operator()(blockarc::unsafe_unretained<T> pointer) const noexcept {
    return std::hash<T*>{}(pointer.get());
  }
};
