// error: could not convert|no viable conversion
#include <blockarc/block.hpp>

namespace arc = blockarc;

arc::Block<int(int)> create() {
  return [](int, int) { return 0; };
}
