// What the tests of native blocks share.
#pragma once

#include "support/test.hpp"

#include <Block.h>
#include <blockarc/block.hpp>

namespace native_probes {

struct token : arc::object {
  int value = 7;
};

/// Passes `keep` a literal that adds 7 to `sum`, and returns once the literal's frame is gone. The
/// result expires with the last copy of the literal.
template <class... Args, class Keep>
[[gnu::noinline]] arc::weak<token> lend_literal(int& sum, Keep keep) {
  const auto captured = arc::make<token>();
  int* total = &sum;
  keep(^(Args...) {
    *total += captured->value;
  });
  return captured;
}

}  // namespace native_probes
