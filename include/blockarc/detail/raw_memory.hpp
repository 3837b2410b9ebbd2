// Uninitialised arrays for the containers that live in process and thread state.
#pragma once

#include <blockarc/detail/errors.hpp>

#include <cstddef>
#include <new>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class T>
inline constexpr std::size_t size_of = sizeof(T);  // NOLINT(bugprone-sizeof-expression)

template <class T>
T* allocate_array(std::size_t count) {
  return static_cast<T*>(::operator new(count * size_of<T>));
}

/// Null when memory has run out.
template <class T>
T* try_allocate_array(std::size_t count) noexcept {
#if BLOCKARC_DETAIL_EXCEPTIONS
  // Not the nothrow form: a program that replaces only the plain one must get matching pairs.
  T* memory = nullptr;
  attempt([&] { memory = allocate_array<T>(count); }, [] {});
  return memory;
#else
  return static_cast<T*>(::operator new(count * size_of<T>, std::nothrow));
#endif
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
