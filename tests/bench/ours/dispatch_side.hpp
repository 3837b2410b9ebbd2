// The dispatch workloads are written in blockarc's own interface, so it needs no adapter.
#pragma once

#include <blockarc/dispatch.hpp>

namespace bench {

struct ours {
  using queue = blockarc::dispatch::queue;
  using group = blockarc::dispatch::group;
  using semaphore = blockarc::dispatch::semaphore;
};

}  // namespace bench
