// A child learns its job from the environment: the case, and the route to its body. The route has
// one number for each level of nesting: which in_child call to enter there. The child answers with
// marks in its output, because a body that aborts has no say in its exit code.
#include "support/child.hpp"

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <exception>

#include "support/process.hpp"

namespace support::detail {
namespace {

constexpr std::string_view started_mark = "[child: started]\n";
constexpr std::string_view failed_mark = "[child: failed]\n";

struct child_state {
  std::string executable;
  std::string wanted_case;   // Empty unless this process is a child.
  std::string wanted_route;  // Such as "/2/0".
  std::string current_case;
  std::string current_name;
  std::string route;  // Of the body that is running.
  int calls = 0;      // Made so far by that body.
  std::atomic<bool> in_wanted_body{false};
};

// Never destroyed: assertions may run in static destructors.
child_state& state() {
  static auto* const instance = new child_state;
  return *instance;
}

std::string variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

void print_mark(std::string_view mark) {
  std::fwrite(mark.data(), 1, mark.size(), stderr);
  std::fflush(stderr);
}

// doctest's filters give these characters a meaning, and `?` matches any of them.
std::string filter_for(std::string name) {
  for (char& c : name) {
    if (c == ',' || c == '\\' || c == '*') c = '?';
  }
  return name;
}

void report(bool passed, const char* expected, const outcome& result, call_site site) {
  if (passed) {
    // Counted like any other assertion, so that the totals show that the case checked something.
    CHECK(passed);
    return;
  }
  ADD_FAIL_CHECK_AT(site.file, site.line, std::string{expected}, "; it ended with code ",
                    result.exit_code, " and printed:\n", result.output);
}

[[noreturn]] void enter(void (*body)(void*), void* context, const std::string& route) {
  state().route = route;
  state().calls = 0;
  if (route == state().wanted_route) {
    abort_quietly();
    print_mark(started_mark);
    state().in_wanted_body.store(true, std::memory_order_relaxed);
  }
  try {
    body(context);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "uncaught exception: %s\n", error.what());
    note_failure();
  } catch (...) {
    std::fputs("a REQUIRE failed, or an unknown exception was thrown\n", stderr);
    note_failure();
  }
  std::exit(0);
}

outcome spawn(const std::string& route, call_site site) {
  outcome result =
      run_process(state().executable, {"BLOCKARC_CHILD_CASE=" + state().current_case,
                                       "BLOCKARC_CHILD_FILTER=" + filter_for(state().current_name),
                                       "BLOCKARC_CHILD_ROUTE=" + route});
  const std::size_t start = result.output.find(started_mark);
  if (start == std::string::npos) {
    report(false, "the child never reached this call", result, site);
    return result;
  }
  result.output.erase(0, start + started_mark.size());
  if (result.output.find(failed_mark) != std::string::npos) {
    report(false, "the child failed", result, site);
  }
  return result;
}

}  // namespace

bool is_child() { return !state().wanted_case.empty(); }

void prepare_process(doctest::Context& context, const char* program) {
  state().executable = executable_path(program);
  state().wanted_case = variable("BLOCKARC_CHILD_CASE");
  state().wanted_route = variable("BLOCKARC_CHILD_ROUTE");
  // Neither abort() nor the watchdog flushes what was reported before it.
  std::setvbuf(stdout, nullptr, _IONBF, 0);
  if (!is_child()) return;
  context.addFilter("test-case", variable("BLOCKARC_CHILD_FILTER").c_str());
  context.setOption("case-sensitive", true);
  context.setOption("no-skip", true);
  context.setOption("no-breaks", true);
}

void begin_case(const doctest::TestCaseData& test) {
  state().current_name = test.m_name;
  state().current_case =
      std::string{test.m_file.c_str()} + ':' + std::to_string(test.m_line) + ':' + test.m_name;
  state().calls = 0;
}

void note_failure() {
  if (state().in_wanted_body.load(std::memory_order_relaxed)) print_mark(failed_mark);
}

outcome run_in_child(void (*body)(void*), void* context, call_site site) {
  const std::string route = state().route + '/' + std::to_string(state().calls++);
  if (!is_child() || state().in_wanted_body.load(std::memory_order_relaxed)) {
    return spawn(route, site);
  }
  if (state().current_case == state().wanted_case &&
      (state().wanted_route + '/').starts_with(route + '/')) {
    enter(body, context, route);
  }
  outcome result;
  result.skipped = true;
  return result;
}

void check_aborted(const outcome& result, std::string_view message, call_site site) {
  if (result.skipped) return;
  const std::string expected = "the child should abort with \"" + std::string{message} + '"';
  report(result.aborted && result.output.find(message) != std::string::npos, expected.c_str(),
         result, site);
}

void check_succeeded(const outcome& result, call_site site) {
  if (result.skipped) return;
  report(result.exit_code == 0, "the child should exit with 0", result, site);
}

}  // namespace support::detail
