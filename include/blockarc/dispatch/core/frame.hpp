// Which queues a thread is in: a stack of frames, one for each queue that it holds.
#pragma once

#include <blockarc/detail/stack_room.hpp>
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
  bool sealed = false;     // Nor does this one get any of their rights: it is only on their thread.
  std::uint32_t interruptions = 0;  // The runtime's count when the outermost turn began.
};

/// Makes a frame the innermost for a scope.
class frame_scope {
 public:
  frame_scope(queue_state* queue, const frame* target, bool exclusive,
              std::uint32_t interruptions = 0) noexcept
      : frame_{queue, target,       this_thread().innermost_frame, exclusive, false,
               false, interruptions},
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

/// The scope in which a waiting thread runs a task that it is waiting for, as a task of `host`.
class helping_scope {
 public:
  explicit helping_scope(const frame& host) noexcept : host_(host) {
    host_.get().on_behalf = host_.get().sealed = true;
    if (outer_start_ == 0) this_thread().helping_since = stack_position();
  }
  helping_scope(const helping_scope&) = delete;
  helping_scope& operator=(const helping_scope&) = delete;
  ~helping_scope() { this_thread().helping_since = outer_start_; }

  /// Whether the stack has room for one more.
  static bool fits() noexcept {
    thread_state& thread = this_thread();
    return thread.helping_since == 0 ||
           !is_out_of_room(running_stack(thread), thread.helping_since, stack_position());
  }

  const frame& host() noexcept { return host_.get(); }

 private:
  frame_scope host_;
  const std::uintptr_t outer_start_ = this_thread().helping_since;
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

/// The same, if the task on top of `stack` is inside `queue`, and so may enter it again.
inline const frame* find_entered(const frame* stack, const queue_state& queue) noexcept {
  while (stack != nullptr && stack->queue != &queue && !stack->sealed) stack = stack->outer;
  while (stack != nullptr && stack->queue != &queue) stack = stack->target;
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
