// Serial, concurrent, global and main queues.
#pragma once

#include <blockarc/dispatch/core/apply.hpp>
#include <blockarc/dispatch/core/sync.hpp>
#include <blockarc/dispatch/handle.hpp>
#include <blockarc/dispatch/specific.hpp>
#include <blockarc/dispatch/work_item.hpp>

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <future>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <version>

#ifdef __cpp_lib_jthread
#include <stop_token>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

namespace exposed {
class queue_awaiter;
struct stoppable_delay;
}  // namespace exposed

template <class F>
concept sync_body = std::invocable<F> && (!std::is_object_v<std::invoke_result_t<F>> ||
                                          std::move_constructible<std::invoke_result_t<F>>);

template <class F, class R>
struct promised_call {
  F body;
  std::promise<R> promise;

  void operator()() {
    attempt(
        [&] {
          if constexpr (std::is_void_v<R>) {
            detail::call_task(body);
            promise.set_value();
          } else {
            promise.set_value(detail::call_task(body));
          }
        },
        [&] { promise.set_exception(std::current_exception()); });
  }
};

/// Runs an item whose one submission has been claimed; or, if the task is dropped, finishes it.
template <class Item>
struct submitted_item {
  Item item;

  explicit submitted_item(const Item& claimed) noexcept : item(claimed) {}
  submitted_item(const submitted_item&) noexcept = default;
  ~submitted_item() {
    if (dropping_tasks()) item.cancel();
  }

  void operator()() const { handle_access::state(item).run_here(); }
};

}  // namespace detail

namespace dispatch {

/// Chooses a global queue. Tasks of a higher priority start first, but none waits for ever.
enum class priority : unsigned char { high, normal, low, background };

/// Starts tasks in the order of their submission, on a shared pool of threads. A cheap, counted
/// handle that is never null and compares by identity; all members are thread-safe. Pending work
/// keeps the queue alive, and dropping the last handle of a suspended queue resumes it.
///
/// A task is any callable, or a work_item. Submitting one throws what copying it throws,
/// std::bad_alloc, or std::system_error if there is no worker and none can be started; the task is
/// then not queued.
class queue {
 public:
  using handle_tag = detail::handle_access;

  /// Runs one task at a time. Its tasks run as tasks of `target`, which so gives them a priority.
  /// The label is copied, and names the queue in errors and traces.
  [[nodiscard]] static queue serial(std::string_view label = {},
                                    const queue& target = global(priority::normal)) {
    return {detail::queue_role::serial, label, target};
  }

  /// Runs tasks side by side, except for barriers.
  [[nodiscard]] static queue concurrent(std::string_view label = {},
                                        const queue& target = global(priority::normal)) {
    return {detail::queue_role::concurrent, label, target};
  }

  /// A concurrent queue that runs at most `width` tasks and syncs at once. Tasks that wait for a
  /// place hold no thread. Throws usage_error unless `width` is positive.
  template <std::integral Count>
  [[nodiscard]] static queue limited(std::string_view label, Count width,
                                     const queue& target = global(priority::normal)) {
    constexpr std::uint32_t most = detail::queue_state::any_width - 1;
    if (std::cmp_less(+width, 1))
      detail::refuse({"queue \"", label, "\" needs a width of at least 1"});
    return {detail::queue_role::concurrent, label, target,
            std::cmp_less(+width, most) ? static_cast<std::uint32_t>(width) : most};
  }

  /// The serial queue that the main thread serves, in run_main() or drain_main().
  [[nodiscard]] static queue main() { return queue(*detail::ensure_runtime().main_frame.queue); }

  /// The shared queue of that priority. It runs tasks side by side, and has no barriers.
  [[nodiscard]] static queue global(priority level = priority::normal) {
    const auto index = static_cast<unsigned>(level);
    if (index >= detail::priority_count) detail::refuse({"there is no such priority"});
    return queue(*detail::ensure_runtime().global_frames[index].queue);
  }

  queue(const queue& other) noexcept : queue(*other.state_) {}
  queue& operator=(queue other) noexcept {
    std::swap(state_, other.state_);
    BLOCKARC_DIAGNOSE(detail::record_queue_handle(this, *state_);)
    return *this;
  }
  ~queue() {
    BLOCKARC_DIAGNOSE(detail::forget_handle_at(this);)
    state_->drop_handle();
  }

  [[nodiscard]] const std::string& label() const noexcept { return state_->label(); }

  /// Submits `f` and returns. What it throws goes to the handler of set_exception_handler().
  template <detail::deduced_only..., detail::task_body F>
  void async(F&& f, detail::site at = detail::site::current()) const {
    push(std::forward<F>(f), false, at);
  }

  /// async() that delivers the result, or the exception, through a future.
  template <detail::deduced_only..., detail::task_body F>
    requires(!detail::is_work_item<F>)
  [[nodiscard]] auto submit(F&& f, detail::site at = detail::site::current()) const
      -> std::future<detail::task_result_t<F>> {
    detail::check_not_null(f);
    detail::promised_call<detail::kept_t<F>, detail::task_result_t<F>> call{
        detail::keepable(std::forward<F>(f)), {}};
    detail::note_promise(&call.promise);
    auto result = call.promise.get_future();
    async(std::move(call), at);
    return result;
  }

  /// Submits a work item. If it is cancelled, the future is ready only when the queue reaches it.
  template <detail::deduced_only..., detail::is_work_item Item>
  [[nodiscard]] std::future<void> submit(const Item& item,
                                         detail::site at = detail::site::current()) const {
    std::future<void> result;
    detail::handle_access::state(item).claim_for(
        [&] { result = submit(detail::submitted_item<Item>(item), at); });
    return result;
  }

  /// Waits for its turn, calls `f` without copying it, and returns its result or rethrows its
  /// exception. It runs on the caller's thread, unless the queue is or targets the main queue.
  /// Throws deadlock_error if it could never finish. The result may cross threads, so it must be
  /// movable.
  template <detail::sync_body F>
  std::invoke_result_t<F> sync(F&& f) const {
    detail::check_not_null(f);
    return detail::sync(*state_, false, std::forward<F>(f));
  }

  /// On a concurrent or limited queue, runs `f` alone: after all earlier work and before all later
  /// work. On other queues, a global one included, it is plain async().
  template <detail::deduced_only..., detail::task_body F>
  void barrier_async(F&& f, detail::site at = detail::site::current()) const {
    push(std::forward<F>(f), true, at);
  }

  /// sync() in which `f` runs alone, as in barrier_async().
  template <detail::sync_body F>
  std::invoke_result_t<F> barrier_sync(F&& f) const {
    detail::check_not_null(f);
    return detail::sync(*state_, true, std::forward<F>(f));
  }

  /// Calls `f(i)` for each `i < count` and waits: in parallel on a concurrent or global queue, in
  /// order on a serial one. The first exception is rethrown, and later indices may be skipped.
  template <std::invocable<std::size_t> F>
  void apply(std::size_t count, F&& f) const {
    detail::check_not_null(f);
    detail::apply(*state_, count, [&f](std::size_t first, std::size_t last) {
      for (std::size_t index = first; index != last; ++index) {
        detail::invoke_as<void>(f, std::size_t{index});
      }
    });
  }

  /// Submits `f` no earlier than `when`, a duration or a time point. Equal deadlines keep their
  /// order. Cancelling the result frees the captures and the timer entry at once.
  template <detail::deduced_only..., detail::moment When, detail::task_body F>
  work_item after(const When& when, F&& f, detail::site at = detail::site::current()) const {
    const detail::deadline due = detail::to_deadline(when);
    work_item item = detail::to_item<work_item>(std::forward<F>(f), at);
    detail::handle_access::state(item).submit_at(*state_, due, at);
    return item;
  }

  /// `co_await q.after(when)` resumes the coroutine on `q`, no earlier than `when`.
  template <detail::moment When, class Awaiter = detail::queue_awaiter>
  [[nodiscard]] Awaiter after(const When& when) const {
    return {*this, detail::to_deadline(when)};
  }

#ifdef __cpp_lib_jthread
  /// `co_await q.after(when, stop)` resumes the coroutine on `q` at `when`, and gives true; or as
  /// soon as stop is requested, and gives false.
  template <detail::moment When, class Awaitable = detail::stoppable_delay>
  [[nodiscard]] Awaitable after(const When& when, std::stop_token stop) const {
    return {*this, detail::to_deadline(when), std::move(stop)};
  }
#endif

  /// No further task starts until each suspend() has had its resume(). Running work goes on. Throws
  /// usage_error for a main or global queue, as does an unbalanced resume().
  void suspend() const { state_->suspend(); }
  void resume() const { state_->resume(); }

  /// Tasks that have not started run on `target`. Throws usage_error for a main or global queue,
  /// or if targets would form a cycle.
  void set_target(const queue& target) const { state_->set_target(*target.state_); }

  /// Whether this is the current queue or one of its targets. Outside any task, the main thread's
  /// current queue is the main queue.
  [[nodiscard]] bool is_current() const {
    const detail::frame* each = detail::current_frame();
    while (each != nullptr && each->queue != state_) each = each->target;
    return each != nullptr;
  }

  /// Attaches a value for dispatch::get_specific(), until it is replaced or the queue is freed.
  template <class V>
  void set_specific(const specific_key<V>& key, std::type_identity_t<V> value) const {
    set_associated(&detail::specific_values::of(*state_), key, std::move(value));
  }

  /// Attaches a pointer under any non-null address, as in C. A null value removes the key.
  void set_specific(const void* key, void* value) const {
    detail::set_specific_at(*state_, key,
                            value != nullptr ? make<detail::specific_pointer>(value) : nullptr);
  }

  bool operator==(const queue& other) const noexcept = default;

  // For pointers to members, which cannot note the caller's line. See detail/site.hpp.
  template <detail::task_body... F>
    requires(sizeof...(F) == 1)
  void async(F&&... f) const {
    async(std::forward<F>(f)..., {});
  }
  template <detail::task_body... F>
    requires(sizeof...(F) == 1)
  void barrier_async(F&&... f) const {
    barrier_async(std::forward<F>(f)..., {});
  }
  template <detail::task_body... F>
    requires(sizeof...(F) == 1 && (!detail::is_work_item<F> && ...))
  [[nodiscard]] std::future<detail::task_result_t<F>...> submit(F&&... f) const {
    return submit(std::forward<F>(f)..., {});
  }
  template <detail::is_work_item... Item>
    requires(sizeof...(Item) == 1)
  [[nodiscard]] std::future<void> submit(const Item&... item) const {
    return submit(item..., {});
  }
  template <detail::moment When, detail::task_body... F>
    requires(sizeof...(F) == 1)
  work_item after(const When& when, F&&... f) const {
    return after(when, std::forward<F>(f)..., {});
  }

 private:
  friend detail::handle_access;

  queue(detail::queue_role role, std::string_view label, const queue& target,
        std::uint32_t width = detail::queue_state::any_width)
      : state_(new detail::queue_state(role, std::string(label), target.state_, 0, width)) {
    BLOCKARC_DIAGNOSE(detail::record_queue_handle(this, *state_);)
  }

  explicit queue(detail::queue_state& state) noexcept : state_(&state) {
    state.add_handle();
    BLOCKARC_DIAGNOSE(detail::record_queue_handle(this, state);)
  }

  template <class F>
  void push(F&& f, bool barrier, detail::site at) const {
    detail::queue_state& state = *state_;
    detail::prepare_to_accept(state);
    auto* item = detail::to_task<detail::task>(std::forward<F>(f), at, &state);
    item->barrier = barrier;
    state.push(item);
  }

  detail::queue_state* state_;
};

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
