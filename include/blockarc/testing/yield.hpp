// A point at which a test lets tasks switch. It needs nothing else of the testing layer.
#pragma once

#include <blockarc/detail/simulator.hpp>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace testing {

/// Under a scheduler, any other task may go first here. Like a wait, it throws deadlock_error in a
/// task that its scheduler is unwinding. Without a scheduler on this thread it does nothing.
inline void yield() {
  if (detail::simulator* simulated = detail::this_thread().simulated) simulated->yield();
}

}  // namespace testing
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
