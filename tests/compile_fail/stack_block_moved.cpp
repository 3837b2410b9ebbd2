// error: deleted
#include <blockarc/block.hpp>

namespace arc = blockarc;

void relocate(int n) {
  arc::stack_block literal{[n] { return n; }};
  const decltype(literal) other = std::move(literal);
}
