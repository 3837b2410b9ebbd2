// libdispatch's side. Its `_f` functions, with the one captured word as the context, are its
// cheapest form and work with any compiler; under Clang its block functions run beside them.
#include <chrono>
#include <concepts>
#include <cstdint>
#include <cstring>
#include <new>
#include <type_traits>
#include <utility>

#include "workloads/mixed.hpp"
#include "workloads/programs.hpp"
#include "workloads/scenarios.hpp"

// The headers assume these two Clang operators, which GCC has only from version 14.
#ifndef __has_feature
#define __has_feature(x) 0
#endif
#ifndef __has_extension
#define __has_extension(x) 0
#endif
#include <dispatch/dispatch.h>

namespace {

template <class F>
concept one_word = std::is_trivially_copyable_v<F> && sizeof(F) == sizeof(void*);

template <one_word F>
void* context_of(F task) {
  void* context = nullptr;
  std::memcpy(static_cast<void*>(&context), &task, sizeof context);
  return context;
}

template <one_word F>
void call(void* context) {
  alignas(F) unsigned char bytes[sizeof(F)];
  std::memcpy(bytes, static_cast<void*>(&context), sizeof bytes);
  (*std::launder(reinterpret_cast<F*>(bytes)))();
}

template <class Object>
class handle {
 public:
  explicit handle(Object retained) : object_{retained} {}
  handle(const handle& other) : object_{other.object_} { dispatch_retain(object_); }
  handle(handle&& other) noexcept : object_{std::exchange(other.object_, nullptr)} {}
  handle& operator=(handle&&) = delete;
  ~handle() {
    if (object_ != nullptr) dispatch_release(object_);
  }

  Object get() const { return object_; }

 private:
  Object object_;
};

struct with_functions {
  template <one_word F>
  static void async(dispatch_queue_t queue, F task) {
    dispatch_async_f(queue, context_of(task), call<F>);
  }
  template <one_word F>
  static void barrier_async(dispatch_queue_t queue, F task) {
    dispatch_barrier_async_f(queue, context_of(task), call<F>);
  }
  template <one_word F>
  static void group_async(dispatch_group_t group, dispatch_queue_t queue, F task) {
    dispatch_group_async_f(group, queue, context_of(task), call<F>);
  }
};

#ifdef __BLOCKS__
struct with_blocks {
  template <one_word F>
  static void async(dispatch_queue_t queue, F task) {
    dispatch_async(queue, ^{
      task();
    });
  }
  template <one_word F>
  static void barrier_async(dispatch_queue_t queue, F task) {
    dispatch_barrier_async(queue, ^{
      task();
    });
  }
  template <one_word F>
  static void group_async(dispatch_group_t group, dispatch_queue_t queue, F task) {
    dispatch_group_async(group, queue, ^{
      task();
    });
  }
};
#endif

template <class Submit>
struct side {
  struct queue : handle<dispatch_queue_t> {
    using handle::handle;
    static queue serial(const char* label) {
      return queue{dispatch_queue_create(label, DISPATCH_QUEUE_SERIAL)};
    }
    static queue concurrent(const char* label) {
      return queue{dispatch_queue_create(label, DISPATCH_QUEUE_CONCURRENT)};
    }
    // Releasing a global queue does nothing.
    static queue global() {
      return queue{dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_DEFAULT, 0)};
    }

    template <one_word F>
    void async(F task) const {
      Submit::async(get(), task);
    }
    template <one_word F>
    void barrier_async(F task) const {
      Submit::barrier_async(get(), task);
    }
    template <one_word F>
    void sync(F task) const {
      dispatch_sync_f(get(), context_of(task), call<F>);
    }
    template <one_word F>
    void after(std::chrono::nanoseconds delay, F task) const {
      dispatch_after_f(dispatch_time(DISPATCH_TIME_NOW, delay.count()), get(), context_of(task),
                       call<F>);
    }
    template <std::invocable<std::size_t> F>
    void apply(std::size_t n, F body) const {
      dispatch_apply_f(n, get(), &body, [](void* f, std::size_t i) { (*static_cast<F*>(f))(i); });
    }
    void suspend() const { dispatch_suspend(get()); }
    void resume() const { dispatch_resume(get()); }
  };

  struct group : handle<dispatch_group_t> {
    group() : handle{dispatch_group_create()} {}
    template <one_word F>
    void async(const queue& target, F task) const {
      Submit::group_async(get(), target.get(), task);
    }
    void wait() const { dispatch_group_wait(get(), DISPATCH_TIME_FOREVER); }
  };

  struct semaphore : handle<dispatch_semaphore_t> {
    explicit semaphore(long count) : handle{dispatch_semaphore_create(count)} {}
    void wait() const { dispatch_semaphore_wait(get(), DISPATCH_TIME_FOREVER); }
    bool try_wait() const { return dispatch_semaphore_wait(get(), DISPATCH_TIME_NOW) == 0; }
    void signal() const { dispatch_semaphore_signal(get()); }
  };

  struct timer : handle<dispatch_source_t> {
    using handle::handle;
    void cancel() const { dispatch_source_cancel(get()); }
  };

  static queue high_queue() {
    return queue{dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_HIGH, 0)};
  }
  static queue background_queue() {
    return queue{dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_BACKGROUND, 0)};
  }

  template <one_word F>
  static timer every(std::chrono::nanoseconds period, const queue& target, F tick) {
    timer source{dispatch_source_create(DISPATCH_SOURCE_TYPE_TIMER, 0, 0, target.get())};
    dispatch_set_context(source.get(), context_of(tick));
    dispatch_source_set_event_handler_f(source.get(), call<F>);
    dispatch_source_set_timer(source.get(), dispatch_time(DISPATCH_TIME_NOW, period.count()),
                              static_cast<std::uint64_t>(period.count()), 0);
    dispatch_resume(source.get());
    return source;
  }
};

}  // namespace

int main(int argc, char** argv) {
  using namespace bench;
  using plain = side<with_functions>;
  return serve(
      argc, argv,
      {
          {"spawn_tree", "libdispatch", spawn_tree<plain>},
          {"post_then_work", "libdispatch", post_then_work<plain>},
          {"queue_tree", "libdispatch", queue_tree<plain>},
          {"ask_and_wait", "libdispatch", ask_and_wait<plain>},
          {"log_backlog", "libdispatch", log_backlog<plain>},
          {"timer_gap", "libdispatch", timer_gap<plain>},
          {"timer_gap_long_tasks", "libdispatch", timer_gap<plain>},
          {"high_priority_start", "libdispatch", high_priority_start<plain>},
          {"start_beside_consumers", "libdispatch", start_beside_consumers<plain>},
          {"paced_round_trip", "libdispatch", paced_round_trip<plain, 50>},
          {"paced_round_trip_p95", "libdispatch", paced_round_trip<plain, 95>},
          {"sleepers_beside_batch", "libdispatch", sleepers_beside_batch<plain>},
          {"mutex_workers", "libdispatch", workers_of<share_a_mutex<plain>>},
          {"mutex_workers_uneven", "libdispatch", workers_of<share_a_mutex<plain, 50>>},
          {"sync_overtaken", "libdispatch", sync_overtaken<plain>},
          {"async_beside_nice", "libdispatch", async_beside_nice<plain>},
          {"parked_task_bytes", "libdispatch", parked_task_bytes<plain>},
          {"proc_reads", "libdispatch", proc_reads<plain>},
          {"idle_timer_switches", "libdispatch", idle_timer<plain, context_switches>},
          {"idle_timer_cpu", "libdispatch", idle_timer<plain, cpu_microseconds>},
          {"apply_skewed", "libdispatch", apply_skewed<plain>},
          {"apply_after_tiny", "libdispatch", apply_after_tiny<plain>},
          {"serial_async", "libdispatch", serial_async<plain>},
          {"serial_async_4producers", "libdispatch", serial_async<plain, 4>},
          {"global_async", "libdispatch", global_async<plain>},
          {"ping_pong", "libdispatch", ping_pong<plain>},
          {"readers_barrier", "libdispatch", readers_barrier<plain>},
          {"sync_uncontended", "libdispatch", sync_calls<plain>},
          {"sync_contended", "libdispatch", sync_calls<plain, 4>},
          {"semaphore_uncontended", "libdispatch", semaphore_uncontended<plain>},
          {"apply", "libdispatch", apply<plain>},
          {"wake_up_median", "libdispatch", wake_up<plain, 50>},
          {"wake_up_p99", "libdispatch", wake_up<plain, 99>},
          {"blocked_tasks", "libdispatch", time_of<blocked_tasks<plain>>},
          {"sleeping_tasks", "libdispatch", time_of<sleeping_tasks<plain>>},
          {"busy_queues_workers", "libdispatch", workers_of<busy_queues<plain>>},
          {"actor_ring", "libdispatch", time_of<actor_ring<plain>>},
          {"semaphore_turns", "libdispatch", time_of<semaphore_turns<plain>>},
          {"semaphore_turns_workers", "libdispatch", workers_of<semaphore_turns<plain>>},
          {"shared_cache", "libdispatch", time_of<shared_cache<plain>>},
          {"shared_cache_workers", "libdispatch", workers_of<shared_cache<plain>>},
          {"many_timers", "libdispatch", time_of<many_timers<plain>>},
          {"task_bytes", "libdispatch", task_bytes<plain>},
          {"queue_bytes", "libdispatch", queue_bytes<plain, false>},
          {"used_queue_bytes", "libdispatch", queue_bytes<plain, true>},
          {"burst_tasks", "libdispatch", burst_tasks<plain>},
          {"burst_queues", "libdispatch", burst_queues<plain>},
          {"burst_timers", "libdispatch", burst_timers<plain>},
          {"scale_backlog", "libdispatch", scale_backlog<plain>},
          {"scale_queues", "libdispatch", scale_queues<plain>},
#ifdef __BLOCKS__
          {"serial_async", "libdispatch+blocks", serial_async<side<with_blocks>>},
          {"serial_async_4producers", "libdispatch+blocks", serial_async<side<with_blocks>, 4>},
          {"global_async", "libdispatch+blocks", global_async<side<with_blocks>>},
          {"ping_pong", "libdispatch+blocks", ping_pong<side<with_blocks>>},
          {"readers_barrier", "libdispatch+blocks", readers_barrier<side<with_blocks>>},
          {"task_bytes", "libdispatch+blocks", task_bytes<side<with_blocks>>},
#endif
      });
}
