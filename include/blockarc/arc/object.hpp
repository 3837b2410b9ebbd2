// The optional base class of counted objects.
#pragma once

#include <blockarc/arc/extras_table.hpp>
#include <blockarc/arc/header.hpp>
#include <blockarc/arc/names.hpp>
#include <blockarc/arc/weak_table.hpp>
#include <blockarc/detail/fork.hpp>

#include <cstddef>
#include <cstdint>
#include <new>

namespace blockarc {
inline namespace BLOCKARC_ABI {

namespace detail {
inline header::word& header_of(const object* target) noexcept;
}

/// Deriving from `object` gives a type polymorphism, and `strong<T>(this)` and `weak<T>(this)`,
/// in constructors too. A protocol is a struct that derives from it virtually.
///
/// Create one with make(). One on the stack or in a member is never deleted; it zeroes its weak
/// references in ~object, and aborts there if a strong one is still held.
class BLOCKARC_VISIBLE object {
 public:
  object() noexcept : header_(first_header(this)) {}

  /// The count, weak references and associations belong to the identity, and are not copied.
  object(const object& /*other*/) noexcept : object() {}
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment,cert-oop54-cpp)
  object& operator=(const object& /*other*/) noexcept { return *this; }

  virtual ~object() {
    if ((header_.load(std::memory_order_relaxed) & detail::header::dying) == 0) die_unreleased();
  }

  /// Return false to make forming a weak reference to this object a usage_error.
  [[nodiscard]] virtual bool allows_weak_reference() const { return true; }

  /// Asked on each weak load, with the object retained and no lock held. False makes it give null.
  [[nodiscard]] virtual bool retain_weak_reference() const { return true; }

  /// Use make<T>() instead of `new T`.
  static void* operator new(std::size_t) = delete;
  static void* operator new[](std::size_t) = delete;
  static void* operator new(std::size_t /*size*/, void* place) noexcept { return place; }

 protected:
  // Protected, so that `delete pointer` does not compile either.
  // NOLINTBEGIN(misc-new-delete-overloads,cert-dcl54-cpp)
  static void operator delete(void* memory) noexcept { ::operator delete(memory); }
  static void operator delete(void* memory, std::align_val_t alignment) noexcept {
    ::operator delete(memory, alignment);
  }
  // NOLINTEND(misc-new-delete-overloads,cert-dcl54-cpp)

 private:
  friend detail::header::word& detail::header_of(const object* target) noexcept;

  // A constructor may share `this` with other threads, after which only an atomic operation could
  // mark the object as made by make(). So make() announces the mark, and it is there from the
  // start.
  static std::uint64_t first_header(const void* address) noexcept {
    const detail::thread_state& thread = detail::this_thread();
    return thread.making == address ? thread.making_header : detail::header::one;
  }

  // The object is on the stack or a member, or its constructor threw: no last release has taken it
  // out of the side table.
  BLOCKARC_NOINLINE void die_unreleased() noexcept {
    namespace header = detail::header;
    std::uint64_t bits = header_.load(std::memory_order_relaxed);
    if ((bits & (header::has_weak | header::has_extras)) != 0) {
      detail::stripe& stripe = detail::weak_stripe_for(this);
      const detail::spin_guard guard{stripe.lock};
      bits = header_.fetch_or(header::dying, std::memory_order_relaxed);
      detail::zero_weak_variables(stripe, header_);
    }
    if ((bits & header::has_extras) != 0) detail::discard_extras(this);
    // The acquire pairs with the releases of other threads, whose use of the object is then over.
    if (header::count(header_.load(std::memory_order_acquire)) != 1) {
      detail::fatal(
          {"an object was destroyed while a strong reference to it was still held (it is "
           "on the stack or a member, or its constructor threw)"});
    }
  }

  alignas(8) mutable detail::header::word header_;
};

BLOCKARC_NO_VPTR_CHECK inline detail::header::word& detail::header_of(
    const object* target) noexcept {
  return target->header_;
}

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
