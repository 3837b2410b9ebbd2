// What crosses between the C functions and those of gcd.hpp: pointers do, and exceptions do not.
//
// A C pointer has the address of the object that gcd.hpp's pointer leads to. But three objects are
// made on first use, and C wants constant addresses for them. For those an empty global stands in:
// in() replaces it with the object, and out() puts it back.
#pragma once

#include <blockarc/c_api/declarations.hpp>
#include <blockarc/gcd/data.hpp>
#include <blockarc/gcd/group.hpp>
#include <blockarc/gcd/semaphore.hpp>
#include <blockarc/gcd/source.hpp>

#include <cstdint>
#include <exception>
#include <new>
#include <system_error>

// What the C header's declarations have, and the definitions must repeat.
#define BLOCKARC_DETAIL_C BLOCKARC_VISIBLE DISPATCH_NOTHROW

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::c_api {

namespace names = gcd::names;

using c_object = ::dispatch_object_s*;
using c_attribute = ::dispatch_queue_attr_s*;
using c_data = ::dispatch_data_s*;
using c_group = ::dispatch_group_s*;
using c_queue = ::dispatch_queue_s*;
using c_semaphore = ::dispatch_semaphore_s*;
using c_source = ::dispatch_source_s*;
using c_function = void (*)(void*);
using c_time = std::uint64_t;

// NOLINTBEGIN(misc-definitions-in-headers, bugprone-reserved-identifier)
extern "C" {

// Aligned as an object would be, for programs that keep flags in a pointer's low bits.
alignas(void*) BLOCKARC_VISIBLE ::dispatch_queue_s _dispatch_main_q;
alignas(void*) BLOCKARC_VISIBLE ::dispatch_queue_attr_s _dispatch_queue_attr_concurrent;
alignas(void*) BLOCKARC_VISIBLE ::dispatch_data_s _dispatch_data_empty;

}  // extern "C"
// NOLINTEND(misc-definitions-in-headers, bugprone-reserved-identifier)

template <class Name>
Name* name_at(c_object pointer) noexcept {
  return static_cast<Name*>(reinterpret_cast<dispatch_object_s*>(pointer));
}

template <class Pointer>
Pointer pointer_to(dispatch_object_s* name) noexcept {
  return reinterpret_cast<Pointer>(name);
}

inline dispatch_queue_attr_s* concurrent_attribute() { return attribute_for({.concurrent = true}); }

inline dispatch_queue_s* in(c_queue queue) {
  if (queue == &_dispatch_main_q) return names::dispatch_get_main_queue();
  return name_at<dispatch_queue_s>(queue);
}
inline c_queue out(dispatch_queue_s* queue) noexcept {
  if (queue != nullptr && queue->state.role() == queue_role::main) return &_dispatch_main_q;
  return pointer_to<c_queue>(queue);
}

inline dispatch_queue_attr_s* in(c_attribute attribute) {
  if (attribute == &_dispatch_queue_attr_concurrent) return concurrent_attribute();
  return name_at<dispatch_queue_attr_s>(attribute);
}
inline c_attribute out(dispatch_queue_attr_s* attribute) {
  if (attribute == concurrent_attribute()) return &_dispatch_queue_attr_concurrent;
  return pointer_to<c_attribute>(attribute);
}

inline dispatch_data_s* in(c_data data) {
  return data == &_dispatch_data_empty ? dispatch_data_s::empty() : name_at<dispatch_data_s>(data);
}
inline c_data out(dispatch_data_s* data) noexcept {
  return data != nullptr && data->bytes.empty() ? &_dispatch_data_empty : pointer_to<c_data>(data);
}

inline dispatch_group_s* in(c_group group) noexcept { return name_at<dispatch_group_s>(group); }
inline c_group out(dispatch_group_s* group) noexcept { return pointer_to<c_group>(group); }

inline dispatch_semaphore_s* in(c_semaphore semaphore) noexcept {
  return name_at<dispatch_semaphore_s>(semaphore);
}
inline c_semaphore out(dispatch_semaphore_s* semaphore) noexcept {
  return pointer_to<c_semaphore>(semaphore);
}

inline dispatch_source_s* in(c_source source) noexcept {
  return name_at<dispatch_source_s>(source);
}
inline c_source out(dispatch_source_s* source) noexcept { return pointer_to<c_source>(source); }

inline dispatch_object_s* in(c_object object) {
  if (object == &_dispatch_main_q) return in(&_dispatch_main_q);
  if (object == &_dispatch_queue_attr_concurrent) return in(&_dispatch_queue_attr_concurrent);
  if (object == &_dispatch_data_empty) return in(&_dispatch_data_empty);
  return name_at<dispatch_object_s>(object);
}

#if BLOCKARC_DETAIL_EXCEPTIONS
/// Called inside a catch clause.
[[noreturn]] BLOCKARC_COLD inline void die_of_exception(const char* caller) noexcept {
  try {
    throw;
  } catch (const std::bad_alloc&) {
    fatal({caller, " ran out of memory"});
  } catch (const std::exception& error) {
    fatal({"an exception cannot leave ", caller, ": ", error.what()});
  } catch (...) {
    fatal({"an exception cannot leave ", caller});
  }
}
#endif

/// Calls `body`. The caller's frames may have no way to unwind, so an exception ends the process.
template <class Body>
auto or_die([[maybe_unused]] const char* caller, const Body& body) noexcept {
#if BLOCKARC_DETAIL_EXCEPTIONS
  try {
    return body();
  } catch (...) {
    die_of_exception(caller);
  }
#else
  return body();
#endif
}

/// The same, but null for lack of memory or of another of the system's resources.
template <class Body>
auto or_null([[maybe_unused]] const char* caller, const Body& body) noexcept -> decltype(body()) {
#if BLOCKARC_DETAIL_EXCEPTIONS
  try {
    return body();
  } catch (const std::bad_alloc&) {
    return nullptr;
  } catch (const std::system_error&) {
    return nullptr;
  } catch (...) {
    die_of_exception(caller);
  }
#else
  return body();
#endif
}

}  // namespace detail::c_api
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
