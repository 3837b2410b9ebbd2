// Lets a test file build against either of our headers or a real libdispatch, with lambdas or
// native blocks.
#pragma once

#if defined(GCD_TEST_LIBDISPATCH) || defined(GCD_TEST_C_HEADER)
#include <dispatch/dispatch.h>
#else
#include <blockarc/gcd.hpp>
#endif

#ifdef __BLOCKS__
#include <Block.h>
#define BLOCK ^  // NOLINT(bugprone-macro-parentheses)
#else
#define BLOCK [=]
#endif

#include <atomic>
#include <string>
#include <vector>

#include "support/child.hpp"
#include "support/test.hpp"

// libdispatch traps, and says why only to a debugger.
#ifdef GCD_TEST_LIBDISPATCH
#define CHECK_DIES(message, ...)                   \
  do {                                             \
    const auto died = support::in_child([&] {      \
      signal(SIGILL, SIG_DFL);                     \
      __VA_ARGS__;                                 \
    });                                            \
    CHECK((died.skipped || died.exit_code > 128)); \
  } while (false)
#else
#define CHECK_DIES CHECK_ABORTS_WITH
#endif

// Unnamed, since one program may hold files of both kinds.
namespace {

inline dispatch_time_t in_milliseconds(int count) {
  return dispatch_time(DISPATCH_TIME_NOW, count * static_cast<int64_t>(NSEC_PER_MSEC));
}

inline dispatch_queue_t global_queue() {
  return dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_DEFAULT, 0);
}

/// libdispatch has the classes' names only on Apple's systems, where their type is an enumeration.
inline dispatch_qos_class_t qos(unsigned number) {
  return static_cast<dispatch_qos_class_t>(number);
}

inline void flush(dispatch_queue_t queue) {
  dispatch_barrier_sync_f(queue, nullptr, [](void*) {});
}

/// Releases an object at the end of the scope. Blocks capture the plain pointer.
struct owner {
  explicit owner(dispatch_object_t owned) : object(owned) {}
  owner(const owner&) = delete;
  owner& operator=(const owner&) = delete;
  ~owner() { dispatch_release(object); }

  dispatch_object_t object;
};

#define OWNED(name, ...)          \
  auto* const name = __VA_ARGS__; \
  const owner name##_owner { name }

/// A variable that blocks of either kind can change, through the pointer `name`.
#define SHARED(name, ...)     \
  __VA_ARGS__ name##_value{}; \
  auto* const name = &name##_value

inline void await(dispatch_semaphore_t event) {
  CHECK(dispatch_semaphore_wait(event, DISPATCH_TIME_FOREVER) == 0);
}

inline void signal_context(void* event) {
  dispatch_semaphore_signal(static_cast<dispatch_semaphore_t>(event));
}

inline dispatch_data_t data_of(const std::string& text) {
  return dispatch_data_create(text.data(), text.size(), nullptr, DISPATCH_DATA_DESTRUCTOR_DEFAULT);
}

inline std::string text_of(dispatch_data_t data) {
  const void* bytes = nullptr;
  size_t size = 0;
  OWNED(map, dispatch_data_create_map(data, &bytes, &size));
  return size != 0 ? std::string(static_cast<const char*>(bytes), size) : std::string();
}

}  // namespace
