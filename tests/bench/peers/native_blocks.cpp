// The side of Clang's own blocks, over the Blocks runtime.
#include "workloads/blocks.hpp"

// Other compilers, and tools run without -fblocks, cannot parse the rest.
#ifdef __BLOCKS__
#include <Block.h>

namespace {

using std::size_t;

// Makes the calls that ARC would insert for a block variable.
template <class R, class... Args>
class heap_block {
 public:
  explicit heap_block(R (^block)(Args...)) : block_{Block_copy(block)} {}
  heap_block(const heap_block& other) : heap_block{other.block_} {}
  heap_block& operator=(const heap_block&) = delete;
  ~heap_block() { Block_release(block_); }

  R operator()(Args... arguments) const { return block_(arguments...); }

 private:
  R(^block_)(Args...);
};

struct side {
  static heap_block<size_t, size_t> adder(size_t a, size_t b, size_t c, size_t d) {
    return heap_block<size_t, size_t>(^(size_t x) {
      return x + a + b + c + d;
    });
  }
  static size_t increment_shared(size_t start) {
    __block size_t shared = start;
    const heap_block<void> increment(^{
      ++shared;
    });
    bench::escape(&increment);
    increment();
    return shared;
  }
};

}  // namespace

int main(int argc, char** argv) {
  using namespace bench;
  return serve(argc, argv,
               {
                   {"block_call", "native_block", block_call<side>},
                   {"block_create", "native_block", block_create<side>},
                   {"block_copy", "native_block", block_copy<side>},
                   {"byref_escape", "native_block", byref_escape<side>},
               });
}
#endif
