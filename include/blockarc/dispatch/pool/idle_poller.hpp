// Lets an idle worker wait for I/O in place of sleeping, and so run the handlers with no wake-up.
#pragma once

#include <blockarc/detail/deadline.hpp>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// One worker at a time polls, and none is woken just for that. Events must get served while no
/// worker polls, too.
class idle_poller {
 public:
  /// Whether events are coming often enough for a worker to poll. Takes no lock.
  virtual bool wants_worker() noexcept = 0;
  /// Waits for events and submits their tasks. It may return with none.
  virtual void poll(deadline until) noexcept = 0;
  /// Ends the current poll(), or else the next. From any thread; takes no lock.
  virtual void interrupt() noexcept = 0;

 protected:
  ~idle_poller() = default;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
