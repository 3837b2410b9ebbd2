// Runs part of a test case in a fresh process, for aborts and for once-per-process state.
//
// The child is this executable, run again on the current case alone. Code before the call runs
// again there, earlier in_child calls are skipped, and the child exits when the body returns.
#pragma once

#include <string>
#include <string_view>

#include "support/test.hpp"

namespace support {

struct outcome {
  bool aborted = false;
  int exit_code = 0;     ///< 128 plus the signal's number if a signal ended the child.
  std::string output;    ///< What the body and the exit wrote to stdout and stderr.
  bool skipped = false;  ///< This process is the child of a later call, and nothing was run.
};

/// Sets an environment variable for this process and its children. Null removes it.
void set_environment(const char* name, const char* value);

namespace detail {

struct call_site {
  const char* file;
  int line;
};

outcome run_in_child(void (*body)(void*), void* context, call_site site);
void check_aborted(const outcome& result, std::string_view message, call_site site);
void check_succeeded(const outcome& result, call_site site);

// For main.cpp.
void prepare_process(doctest::Context& context, const char* program);
void begin_case(const doctest::TestCaseData& test);
void note_failure();
bool is_child();

}  // namespace detail

/// Runs `body` in a fresh process. A failed assertion, an escaping exception or a hang there fails
/// the calling case. Do not REQUIRE anything of a `skipped` outcome: a later child would stop at
/// it.
template <class Body>
outcome in_child(Body body, detail::call_site site = {__builtin_FILE(), __builtin_LINE()}) {
  return detail::run_in_child([](void* f) { (*static_cast<Body*>(f))(); }, &body, site);
}

}  // namespace support

/// Passes if the statements abort the process, having printed something that contains `message`.
#define CHECK_ABORTS_WITH(message, ...)                                         \
  ::support::detail::check_aborted(                                             \
      ::support::in_child([&] { __VA_ARGS__; }, {__FILE__, __LINE__}), message, \
      {__FILE__, __LINE__})

/// Passes if the assertions among the statements pass and the process then exits with 0.
#define CHECK_IN_FRESH_PROCESS(...)   \
  ::support::detail::check_succeeded( \
      ::support::in_child([&] { __VA_ARGS__; }, {__FILE__, __LINE__}), {__FILE__, __LINE__})
