// Which queues a thread is in: a stack of frames, one for each queue that it holds.
#pragma once

#include <blockarc/detail/state.hpp>

#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class queue_state;

struct frame {
  queue_state* queue = nullptr;
  const frame* target = nullptr;  // The frame of the queue's target; null for a root queue.
  // The frame that was innermost before. Work done for a waiting thread (an apply, or a sync onto
  // the main queue) continues that thread's stack, since it cannot let go of anything meanwhile.
  const frame* outer = nullptr;
  bool exclusive = false;
  bool on_behalf = false;  // The frames further out are those of a task that waits for this one.
  std::uint32_t interruptions = 0;  // The runtime's count when the outermost turn began.
};

/// Makes a frame the innermost for a scope.
class frame_scope {
 public:
  frame_scope(queue_state* queue, const frame* target, bool exclusive,
              std::uint32_t interruptions = 0) noexcept
      : frame_{queue, target, this_thread().innermost_frame, exclusive, false, interruptions},
        saved_(std::exchange(this_thread().innermost_frame, &frame_)) {}

  /// Makes a queue that is held already the current one again.
  explicit frame_scope(const frame& held) noexcept
      : frame_scope(held.queue, held.target, held.exclusive, held.interruptions) {}

  /// The same, on top of another thread's frames.
  frame_scope(const frame& held, const frame* outer) noexcept : frame_scope(held) {
    frame_.outer = outer;
  }

  frame_scope(const frame_scope&) = delete;
  frame_scope& operator=(const frame_scope&) = delete;
  ~frame_scope() { this_thread().innermost_frame = saved_; }

  frame& get() noexcept { return frame_; }

 private:
  frame frame_;
  const frame* saved_;
};

/// The once_flags whose function a thread is inside, innermost first. Like its frames, they carry
/// over to work that is done for it.
struct once_run {
  const void* flag;
  const once_run* outer;
};

class once_scope {
 public:
  explicit once_scope(const once_run* innermost) noexcept
      : saved_(std::exchange(this_thread().running_once, innermost)) {}
  once_scope(const once_scope&) = delete;
  once_scope& operator=(const once_scope&) = delete;
  ~once_scope() { this_thread().running_once = saved_; }

 private:
  const once_run* saved_;
};

/// The frame in which `stack` holds `queue`, if it does.
inline const frame* find_frame(const frame* stack, const queue_state& queue) noexcept {
  while (stack != nullptr && stack->queue != &queue) stack = stack->outer;
  return stack;
}

/// Whether the running task itself holds `held`, and not some task for which it is being run.
inline bool is_own(const frame& held) noexcept {
  for (const frame* each = this_thread().innermost_frame; each != nullptr; each = each->outer) {
    for (const frame* link = each; link != nullptr; link = link->target) {
      if (link->queue == held.queue) return true;
    }
    if (each->on_behalf) return false;
  }
  return true;  // The main thread's standing hold on the main queue.
}

inline const frame& last_target(const frame& from) noexcept {
  const frame* each = &from;
  while (each->target != nullptr) each = each->target;
  return *each;
}

/// Whether `from` or any of its targets is held exclusively.
inline bool serialised(const frame* from) noexcept {
  while (from != nullptr && !from->exclusive) from = from->target;
  return from != nullptr;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
