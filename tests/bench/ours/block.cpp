// blockarc's side of the block rows.
#include <blockarc/block.hpp>

#include "workloads/blocks.hpp"

namespace {

namespace arc = blockarc;
using std::size_t;

struct side {
  static arc::Block<size_t(size_t)> adder(size_t a, size_t b, size_t c, size_t d) {
    return [a, b, c, d](size_t x) { return x + a + b + c + d; };
  }
  static size_t increment_shared(size_t start) {
    const arc::byref<size_t> shared = start;
    const arc::Block<void()> increment = [shared] { ++*shared; };
    bench::escape(&increment);
    increment();
    return *shared;
  }
};

}  // namespace

int main(int argc, char** argv) {
  using namespace bench;
  return serve(argc, argv,
               {
                   {"block_call", "blockarc", block_call<side>},
                   {"block_create", "blockarc", block_create<side>},
                   {"block_copy", "blockarc", block_copy<side>},
                   {"byref_escape", "blockarc", byref_escape<side>},
               });
}
