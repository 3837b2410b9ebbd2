// Awaiting several tasks at once.
#pragma once

#include <blockarc/dispatch/task.hpp>

#include <coroutine>
#include <cstddef>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

// GCC warns that a frame has a member with internal linkage, if a template argument has that.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wsubobject-linkage"
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Has each task started in turn, and resumes the waiter when all have ended. `for_each(visit)`
/// calls `visit` with every one of them. It must be the first thing that the waiter awaits.
template <class ForEach>
class all_awaiter : public std::suspend_always {
 public:
  explicit all_awaiter(ForEach& for_each) noexcept : for_each_(for_each) {}

  template <class Promise>
  BLOCKARC_NOINLINE bool await_suspend(std::coroutine_handle<Promise> coroutine) {
    // An empty task is refused before any has started.
    std::size_t arrivals = 0;
    for_each_([&](const frame_owner& each) {
      static_cast<void>(each.promise());
      ++arrivals;
    });
    if (arrivals == 0) return false;
    meeting_.expect(arrivals, resumable::of(coroutine));
    promise_base** link = &trampoline::first_unstarted();
    for_each_([&](const frame_owner& each) {
      promise_base* child = meeting_.enlist(each.promise()).promise;
      child->next_unstarted = std::exchange(*link, child);
      link = &child->next_unstarted;
    });
    return true;
  }

 private:
  ForEach& for_each_;
  rendezvous meeting_;
};

template <class T>
using tuple_slot_t = std::conditional_t<std::is_void_v<T>, std::monostate, T>;

template <class T>
using vector_result_t = std::conditional_t<std::is_void_v<T>, void, std::vector<stored_t<T>>>;

template <class T>
tuple_slot_t<T> take_result(const dispatch::task<T>& ended) {
  if constexpr (std::is_void_v<T>) {
    task_access::frame_of(ended).template take<void>();
    return {};
  } else {
    return task_access::frame_of(ended).template take<T>();
  }
}

/// `elements` shows the tasks to find_cycles(), which does not look into a vector.
template <class T>
struct task_vector {
  explicit task_vector(std::vector<dispatch::task<T>> all)
      : tasks(std::move(all)), elements(tasks.data(), tasks.size() * sizeof(dispatch::task<T>)) {}

  std::vector<dispatch::task<T>> tasks;
  frame_annex elements;
};

template <class T>
dispatch::task<vector_result_t<T>> await_vector(task_vector<T> given) {
  // A variable goes when the body ends. A parameter would stay with the frame, and nested calls
  // would then be freed by recursion.
  const task_vector<T> owned = std::move(given);
  const auto& tasks = owned.tasks;
  const auto for_each = [&](auto visit) {
    for (const auto& each : tasks) visit(task_access::frame_of(each));
  };
  if constexpr (std::is_void_v<T>) {
    co_await all_awaiter(for_each);
    for (const auto& each : tasks) detail::take_result(each);
  } else {
    vector_result_t<T> results;
    results.reserve(tasks.size());  // First, so that finished work cannot be lost to it.
    co_await all_awaiter(for_each);
    for (const auto& each : tasks) results.push_back(detail::take_result(each));
    co_return results;
  }
}

}  // namespace detail

namespace dispatch {

/// A task that starts `tasks` in order, each running until it first suspends, and gives a tuple of
/// their results, with a std::monostate for each task<void>. It waits for all of them, and then
/// rethrows the exception of the first one, in that order, that has any.
template <class... T>
task<std::tuple<detail::tuple_slot_t<T>...>> when_all(task<T>... tasks) {
  const auto for_each = [&]([[maybe_unused]] auto visit) {
    (visit(detail::task_access::frame_of(tasks)), ...);
  };
  co_await detail::all_awaiter(for_each);
  co_return std::tuple<detail::tuple_slot_t<T>...>{detail::take_result(tasks)...};
}

/// when_all() for a vector of tasks. It gives a vector of their results, in which references are
/// std::reference_wrappers. For task<void> there is no result.
template <class T>
task<detail::vector_result_t<T>> when_all(std::vector<task<T>> tasks) {
  return detail::await_vector(detail::task_vector<T>(std::move(tasks)));
}

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic pop
#endif
