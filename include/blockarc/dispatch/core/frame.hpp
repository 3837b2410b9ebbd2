// Which queues a thread is in: a stack of frames, one for each queue that it holds.
#pragma once

#include <blockarc/detail/state.hpp>

#include <cstdint>
#include <utility>

namespace blockarc::inline BLOCKARC_ABI::detail {

class queue_state;

struct frame {
  queue_state* queue = nullptr;
  const frame* target = nullptr;  // The frame of the queue's target; null for a root queue.
  // The frame that was innermost before. Work done for a waiting thread (an apply, or a sync onto
  // the main queue) continues that thread's stack, since it cannot let go of anything meanwhile.
  const frame* outer = nullptr;
  bool exclusive = false;
  std::uint32_t interruptions = 0;  // The runtime's count when the outermost turn began.
};

/// Makes a frame the innermost for a scope.
class frame_scope {
 public:
  /// On top of this thread's frames.
  explicit frame_scope(const frame& entered) noexcept
      : frame_scope(entered, this_thread().innermost_frame) {}

  frame_scope(const frame& entered, const frame* outer) noexcept
      : frame_{entered.queue, entered.target, outer, entered.exclusive, entered.interruptions},
        saved_(std::exchange(this_thread().innermost_frame, &frame_)) {}

  frame_scope(const frame_scope&) = delete;
  frame_scope& operator=(const frame_scope&) = delete;
  ~frame_scope() { this_thread().innermost_frame = saved_; }

  frame& get() noexcept { return frame_; }

 private:
  frame frame_;
  const frame* saved_;
};

/// The frame in which `stack` holds `queue`, if it does.
inline const frame* find_frame(const frame* stack, const queue_state& queue) noexcept {
  while (stack != nullptr && stack->queue != &queue) stack = stack->outer;
  return stack;
}

/// Whether `from` or any of its targets is held exclusively.
inline bool serialised(const frame* from) noexcept {
  while (from != nullptr && !from->exclusive) from = from->target;
  return from != nullptr;
}

}  // namespace blockarc::inline BLOCKARC_ABI::detail
