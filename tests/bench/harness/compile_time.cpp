// Both sides of the compile-time rows: an empty file that includes one header.
#include <cstdlib>
#include <string>

#include "bench_config.hpp"
#include "harness/harness.hpp"

namespace {

double compile(const std::string& header) {
  const std::string command = std::string{"CCACHE_DISABLE=1 "} + bench::config::compile_command +
                              " -include " + header + " -x c++ -c /dev/null -o /dev/null";
  return bench::milliseconds(
      [&command] { bench::check(std::system(command.c_str()) == 0, "the header compiles"); });
}

}  // namespace

int main(int argc, char** argv) {
  using std::size_t;
  return bench::serve(
      argc, argv,
      {
          {"compile_arc", "blockarc", [](size_t) { return compile("blockarc/arc.hpp"); }},
          {"compile_arc", "memory", [](size_t) { return compile("memory"); }},
          {"compile_all", "blockarc", [](size_t) { return compile("blockarc/blockarc.hpp"); }},
          {"compile_all", "future", [](size_t) { return compile("future"); }},
      });
}
