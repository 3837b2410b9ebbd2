// What the models are linked with in place of ThreadSanitizer's runtime.
//
// They are compiled with -fsanitize=thread only for the calls that it puts before each plain load
// and store. Those let Relacy find races on the library's own fields, with no change to its code.
#include <cstdint>
#include <cstdlib>
#include <new>

#include "checker.hpp"

namespace {

using checker::verb;

void* allocate(std::size_t size, std::size_t alignment) {
  if (checker::in_model()) return checker::allocate(size, alignment);
  return std::aligned_alloc(alignment, (size / alignment + 1) * alignment);
}

void release(void* memory, const void* code) {
  if (!checker::release(memory, code)) std::free(memory);
}

template <class T>
checker::outcome perform(verb what, const volatile T* address, int order, T operand = 0,
                         T expected = 0, int on_failure = 0) {
  return checker::perform({what,
                           address,
                           sizeof(T),
                           std::memory_order{order},
                           {},
                           operand,
                           expected,
                           std::memory_order{on_failure}});
}

}  // namespace

#define CALLER __builtin_return_address(0)

void* operator new(std::size_t size) { return allocate(size, __STDCPP_DEFAULT_NEW_ALIGNMENT__); }
void* operator new(std::size_t size, std::align_val_t alignment) {
  return allocate(size, static_cast<std::size_t>(alignment));
}
void operator delete(void* memory) noexcept { release(memory, CALLER); }
void operator delete(void* memory, std::size_t) noexcept { release(memory, CALLER); }
void operator delete(void* memory, std::align_val_t) noexcept { release(memory, CALLER); }
void operator delete(void* memory, std::size_t, std::align_val_t) noexcept {
  release(memory, CALLER);
}

extern "C" {

void __tsan_init() {}
void __tsan_read_range(void* at, std::size_t size) { checker::access(at, size, false, CALLER); }
void __tsan_write_range(void* at, std::size_t size) { checker::access(at, size, true, CALLER); }

// As in ThreadSanitizer, a destructor that leaves the pointer as it was has not written to it.
void __tsan_vptr_update(void** at, void* table) {
  checker::access(at, sizeof table, *at != table, CALLER);
}

#define PLAIN(size)                                                              \
  void __tsan_read##size(void* at) { checker::access(at, size, false, CALLER); } \
  void __tsan_write##size(void* at) { checker::access(at, size, true, CALLER); }
PLAIN(1)
PLAIN(2)
PLAIN(4)
PLAIN(8)
PLAIN(16)

// A std::atomic is simulated too, but has no site, and so cannot be weakened.
#define UPDATE(bits, T, name, what)                                       \
  T __tsan_atomic##bits##_##name(volatile T* at, T operand, int order) {  \
    return static_cast<T>(perform(verb::what, at, order, operand).found); \
  }
#define COMPARE(bits, T, what)                                                                   \
  bool __tsan_atomic##bits##_compare_exchange_##what(volatile T* at, T* expected, T desired,     \
                                                     int order, int on_failure) {                \
    const auto [found, stored] = perform(verb::what, at, order, desired, *expected, on_failure); \
    *expected = static_cast<T>(found);                                                           \
    return stored;                                                                               \
  }
#define ATOMIC(bits, T)                                                  \
  T __tsan_atomic##bits##_load(const volatile T* at, int order) {        \
    return static_cast<T>(perform(verb::load, at, order).found);         \
  }                                                                      \
  void __tsan_atomic##bits##_store(volatile T* at, T value, int order) { \
    perform(verb::store, at, order, value);                              \
  }                                                                      \
  UPDATE(bits, T, exchange, exchange)                                    \
  UPDATE(bits, T, fetch_add, add)                                        \
  UPDATE(bits, T, fetch_sub, subtract)                                   \
  UPDATE(bits, T, fetch_and, bit_and)                                    \
  UPDATE(bits, T, fetch_or, bit_or)                                      \
  COMPARE(bits, T, strong)                                               \
  COMPARE(bits, T, weak)
ATOMIC(8, std::uint8_t)
ATOMIC(32, std::uint32_t)
ATOMIC(64, std::uint64_t)

}  // extern "C"
