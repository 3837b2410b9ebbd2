// apply: the caller works through the indices, and workers join in if they come in time.
#pragma once

#include <blockarc/detail/bounds.hpp>
#include <blockarc/dispatch/core/closure_task.hpp>
#include <blockarc/dispatch/core/sync.hpp>

#include <atomic>
#include <cstddef>
#include <exception>
#include <optional>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Called with a half-open range of indices.
using range_body = function_ref<std::size_t, std::size_t>;

/// Counted, because a helper's task may start long after the call has returned.
class apply_job final : public object {
 public:
  apply_job(std::size_t count, std::size_t threads, range_body body) noexcept
      : count_(count), threads_(threads), body_(body) {}

  /// Help is optional: without memory or threads for it, the caller does everything.
  void ask_for_help(queue_state& through) noexcept {
    attempt(
        [&] {
          prepare_to_accept(through);
          for (std::size_t helper = 1; helper < threads_; ++helper) {
            auto* request =
                detail::make_task<member_task>([job = strong<apply_job>(this)] { job->help(); });
            request->group = this;
            unanswered_.fetch_add(1, std::memory_order_relaxed);
            through.push(request);
          }
        },
        [] {});
  }

  void finish(unsigned priority) {
    work();
    const bool was_last = leave();
    // Requests that nobody has taken would pile up, and keep those of later calls waiting.
    const auto is_ours = [this](const task& item) { return member_task::belongs_to(item, this); };
    while (unanswered_.load(std::memory_order_relaxed) != 0) {
      task* request = this_runtime().workers.take_task(is_ours, 1U << priority, 0).item;
      if (request == nullptr) break;
      request->run(request);
    }
    if (!was_last) sleep_on(finished_, {}, wait_kind::binding);
    if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
  }

 private:
  void help() noexcept {
    unanswered_.fetch_sub(1, std::memory_order_relaxed);
    std::size_t inside = inside_.load(std::memory_order_relaxed);
    do {
      if (inside == 0) return;
    } while (!inside_.compare_exchange_weak(inside, inside + 1, std::memory_order_relaxed));
    {
      frame_scope as_caller{*frames_, frames_};
      as_caller.get().on_behalf = true;
      const once_scope same_flags{flags_};
      const autorelease_pool pool;
      work();
    }
    if (leave()) finished_.unpark();
  }

  // Claims are of one index at first, in case the big ones come first, and again at the end, to
  // even it out. In between they grow to a sixty-fourth of a thread's share.
  void work() noexcept {
    std::size_t first = next_.load(std::memory_order_relaxed);
    while (first < count_) {
      const std::size_t room = lesser(lesser(first, count_ - first - 1), count_ / 16);
      const std::size_t last = first + 1 + room / (4 * threads_);
      if (!next_.compare_exchange_weak(first, last, std::memory_order_relaxed)) continue;
      attempt([&] { body_(first, last); },
              [&] {
                next_.store(count_, std::memory_order_relaxed);
                if (!failed_.exchange(true, std::memory_order_relaxed)) {
                  error_ = std::current_exception();
                }
              });
      first = next_.load(std::memory_order_relaxed);
    }
  }

  // Acquire-release, so that the last to leave has seen what all the others did.
  bool leave() noexcept { return inside_.fetch_sub(1, std::memory_order_acq_rel) == 1; }

  const std::size_t count_;
  const std::size_t threads_;
  const range_body body_;
  const frame* const frames_ = this_thread().innermost_frame;
  const once_run* const flags_ = this_thread().running_once;
  std::atomic<std::size_t> next_{0};
  atomic<std::size_t> inside_{1};  // Threads at work. Nobody joins once it is 0.
  std::atomic<std::size_t> unanswered_{0};
  std::atomic<bool> failed_{false};
  std::exception_ptr error_;
  parker finished_;
};

/// The caller is inside the queue.
inline void apply_in_parallel(std::size_t count, range_body body, std::size_t width) {
  runtime& shared = this_runtime();
  const frame* current = this_thread().innermost_frame;
  // Under a limited queue each helper needs a place, and so goes through the queue like any task.
  queue_state* through = last_target(*current).queue;
  for (const frame* each = current; each != nullptr; each = each->target) {
    if (each->queue->width() == queue_state::any_width) continue;
    width = lesser<std::size_t>(width, each->queue->width());
    through = current->queue;
  }
  const std::size_t threads = lesser(count, width);
  if (threads == 1 || serialised(current)) return body(0, count);

  // Helpers must know that they keep the main thread waiting.
  std::optional<frame_scope> main;
  if (on_main_thread()) main.emplace(shared.main_frame);
  const frame_scope still_current{*current};

  const strong<apply_job> job = make<apply_job>(count, threads, body);
  job->ask_for_help(*through);
  job->finish(through->priority());
}

inline void apply(queue_state& queue, std::size_t count, range_body body) {
  queue.check_usable();
  if (count == 0) return;
  if (const frame* held = held_by_caller(queue);
      held != nullptr && held->exclusive && is_own(*held)) {
    const frame_scope current{*held};
    return body(0, count);
  }
  sync_call::run(queue, false, [&] {
    if (simulator_applies(count, body)) return;
    apply_in_parallel(count, body, this_runtime().workers.width());
  });
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
