// A task that owns a callable.
#pragma once

#include <blockarc/arc/autorelease_pool.hpp>
#include <blockarc/block/closure.hpp>
#include <blockarc/dispatch/core/roots.hpp>
#include <blockarc/dispatch/core/slab.hpp>

#include <memory>
#include <new>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// A task runs once, so it is called as an rvalue if it has to be.
template <class F>
using callee_t = std::conditional_t<std::is_invocable_v<F&>, F&, F&&>;

/// A callable that a queue can keep and run.
template <class F>
concept task_body = std::is_invocable_v<callee_t<kept_t<F>>> && can_be_kept<F>;

template <class F>
using task_result_t = std::invoke_result_t<callee_t<kept_t<F>>>;

template <class F>
decltype(auto) call_task(F& body) {
  return std::invoke(static_cast<callee_t<F>>(body));
}

/// Converts `f` on behalf of the program's call at `at`, where reports will say that it was made.
template <class Signature, class F>
Block<Signature> block_at(F&& f, [[maybe_unused]] site at) {
  if constexpr (std::is_constructible_v<Block<Signature>, F, site>) {
    return {std::forward<F>(f), at};
  } else {
    return std::forward<F>(f);
  }
}

/// A block for a callable that wants none of its arguments. Null if that is null.
template <class... Ignored, task_body F>
Block<void(Ignored...)> ignoring(F&& f, site at = {}) {
  if (detail::is_null(f)) return nullptr;
  auto call = [kept = detail::keepable(std::forward<F>(f))](Ignored...) mutable {
    detail::invoke_as<void>(kept);
  };
  return detail::block_at<void(Ignored...)>(std::move(call), at);
}

/// Runs user code for the current queue. What escapes it goes to the exception handler.
template <class F>
void run_reporting(F&& body) noexcept {
  if (dropping_tasks()) [[unlikely]] {
    return;
  }
  attempt(body, [] { report_exception(this_thread().innermost_frame->queue->label()); });
}

/// A task that goes to its queue later: at a deadline, or when a group empties.
struct addressed_task : member_task {
  using member_task::member_task;

  void deliver() noexcept {
    // Taken out first: the task may be gone before push() returns.
    const queue_pin queue = std::move(destination);
    queue->push(this);
  }

  queue_pin destination;
};

/// `Header` is a kind of task. If it has an `epilogue()`, that gives what to call last of all.
template <class Header, class F>
struct closure_task final : Header {
  template <class G>
  closure_task(std::in_place_t /*tag*/, G&& source)
      : Header(perform), closure(std::forward<G>(source)) {}
  closure_task(const closure_task&) = delete;
  closure_task& operator=(const closure_task&) = delete;
  ~closure_task() = default;

  static void perform(task* erased) noexcept {
    auto* job = static_cast<closure_task*>(erased);
    if constexpr (requires { job->epilogue(); }) {
      const auto epilogue = job->epilogue();
      job->run_and_dispose();
      epilogue();
    } else {
      job->run_and_dispose();
    }
  }

  void run_and_dispose() noexcept {
    note_start(this);
    const autorelease_pool pool;
    detail::run_reporting([this] { static_cast<void>(detail::call_task(closure)); });
    const task_memory<closure_task> memory{this, this->slab_offset};
    std::destroy_at(this);
    memory.free();
  }

  F closure;
  BLOCKARC_DIAGNOSE(task_entry entry{static_cast<task*>(this), sizeof(closure_task)};)
};

/// `queue` is where the task is going straight away, if that is known.
template <class Header, class F>
Header* make_task(F&& f, site at = {}, const queue_state* queue = nullptr) {
  detail::check_not_null(f);
  using node = closure_task<Header, kept_t<F>>;
  const auto memory = task_memory<node>::take(queue);
  scope_exit undo{[&] { memory.free(); }};
  auto* made = ::new (memory.address) node(std::in_place, detail::keepable(std::forward<F>(f)));
  undo.dismiss();
  made->slab_offset = memory.slab_offset;
  note_submission(made, at);
  return made;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
