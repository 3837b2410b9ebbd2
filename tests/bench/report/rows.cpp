// To add a row: name it here, write its workload, and enter it in the `main` of each side.
#include "report/rows.hpp"

namespace bench {
namespace {

constexpr goal times(double ratio, std::string_view peer) { return {basis::peer, ratio, peer}; }
constexpr goal times_best(double ratio) { return {basis::best_peer, ratio}; }
constexpr goal at_most(double limit) { return {basis::limit, limit}; }

// Leaves room for the cache misses of a larger working set; a linear cost would show as 10.
constexpr goal flat{basis::growth, 1.5};
constexpr goal comes_back = at_most(5);

}  // namespace

// clang-format off
std::vector<section> catalogue() {
  return {
    {"Whole programs", "Small programs that use the library as an application would. These and the "
                       "mixed loads matter more than the single operations.", 7, 10, {
      {"fork_join", "recursive fib(34), forking with a group above fib(16), with `join()`",
       34, "ms", times(1.1, "oneTBB")},
      {"fork_wait", "`fork_join` with `wait()`, which has only to finish",
       34, "ms", at_most(5000)},
      {"spawn_tree", "one of 1,000,000 tiny tasks in a binary tree, which spawn and never wait",
       1'000'000, "ns", times(1, "oneTBB")},
      {"post_then_work", "a task posts 200 µs of work to an idle queue, then does 200 µs itself",
       1000, "µs", times_best(1.05)},
      {"queue_tree", "111,111 short-lived serial queues in a tree, summing upwards",
       100'000, "ms", times_best(0.33)},
      {"ask_and_wait", "a task asks another queue for a value and waits on a `std::future`",
       10'000, "ns", times_best(1)},
      {"weak_parent_tree", "build and drop one of 131,071 nodes of a tree, each with a weak parent",
       131'071, "ns", times(1.25, "weak_ptr")},
      {"weak_observers", "prune, copy and notify one of 20,000 weak observers; 1% die each time",
       20'000, "ns", times(1.5, "weak_ptr")},
      {"retain_release_alone", "copy and drop a `strong` in a program that never starts a thread",
       5'000'000, "ns", times(1.1, "shared_ptr")},
      {"weak_table_bytes", "side table for an object with one weak variable, at its worst size",
       100'000, "bytes", at_most(48)},
      {"echo_1", "a round trip of 64 bytes to an echo server on loopback, against Asio on one thread",
       1, "ns", times(1, "Asio")},
      {"echo_100", "`echo_1` with 100 connections, all on one serial queue",
       100, "ns", times(1, "Asio")},
      {"echo_100_queues", "`echo_100` with a serial queue for each connection",
       100, "ns", times(1, "Asio")},
      {"echo_system_calls", "the server's system calls for a round trip of `echo_100`, under ptrace",
       100, "calls", at_most(4)}}},

    {"Mixed loads", "Two kinds of work at once, from a cold pool.", 3, 10, {
      {"log_backlog", "backlog of a serial log beside 100 global jobs in flight, 90th percentile",
       100, "lines", at_most(200)},
      {"timer_gap", "longest gap in a serial queue's 10 ms timer during 1 s of 1 ms global tasks",
       1, "ms", at_most(20)},
      {"timer_gap_long_tasks", "`timer_gap` with tasks of 100 ms",
       100, "ms", at_most(20)},
      {"high_priority_start", "start of a high-priority task while background tasks fill the width",
       1000, "ms", at_most(3)},
      {"start_beside_consumers", "start of a task beside eight consumer loops on a semaphore",
       8, "ms", at_most(0.2)},
      {"paced_round_trip", "round trip from a task to an idle queue, one every 1.5 ms",
       300, "µs", times(1, "libdispatch")},
      {"paced_round_trip_p95", "the 95th percentile of `paced_round_trip`",
       300, "µs", at_most(300)},
      {"sleepers_beside_batch", "20 serial queues that each sleep 5 × 20 ms, during a 1 s global batch",
       20, "ms", at_most(500)},
      {"mutex_workers", "1,000 tasks that each hold one `std::mutex` for 1 ms",
       1000, "workers", at_most(16)},
      {"mutex_workers_uneven", "300 such tasks, of which one in fifty holds it for 50 ms",
       300, "workers", at_most(16)},
      {"sync_overtaken", "a waiting `sync` overtaken by 100 µs bodies on busy CPUs, 95th percentile",
       41, "times", at_most(20)},
      {"async_beside_nice", "worst `async` beside a nice-19 producer on busy CPUs",
       1000, "ms", at_most(5)},
      {"parked_task_bytes", "a task parked on a suspended queue, among short ones",
       5000, "bytes", at_most(256)},
      {"proc_reads", "reads of `/proc` a second for each busy worker",
       50, "reads", at_most(20)},
      {"idle_timer_switches", "one tick of a 10 ms timer in an idle process",
       500, "switches", at_most(5)},
      {"idle_timer_cpu", "the CPU time of such a tick",
       500, "µs", at_most(200)},
      {"apply_skewed", "`apply` whose first 20 items, of 5 ms each, are all the work",
       5, "ms", times_best(1.1)},
      {"apply_after_tiny", "`apply` of four 2 ms items for each CPU, after 1,000 tiny loops",
       1000, "ms", times_best(1.1)}}},

    {"Ownership", "Time for one operation.", 11, 20, {
      {"retain_release", "copy and drop a `strong`",
       2'000'000, "ns", times(1.05, "two_atomics")},
      {"make_destroy", "make and drop an object with 16 bytes of members",
       1'000'000, "ns", times(0.6, "make_shared")},
      {"weak_load", "lock and drop",
       1'000'000, "ns", times(1.15, "weak_ptr")},
      {"weak_load_2threads", "lock and drop on two threads, an object each",
       2'000'000, "ns", times(1.25, "weak_ptr")},
      {"weak_init_destroy", "form and drop a weak variable",
       1'000'000, "ns", times(1.25, "weak_ptr")},
      {"weak_lifecycle", "make, form a weak, release, load null",
       500'000, "ns", times(0.85, "weak_ptr")},
      {"autorelease", "make, autorelease, drain every 1,000",
       1'000'000, "ns", times(0.3, "libobjc2")}}},

    {"Blocks", "Time for one operation.", 11, 20, {
      {"block_call", "call, four words captured",
       10'000'000, "ns", times(1.1, "std::function")},
      {"block_create", "make and drop such a heap block",
       2'000'000, "ns", times(1, "std::function")},
      {"block_copy", "copy and drop it",
       2'000'000, "ns", times(1.05, "two_atomics")},
      {"byref_escape", "declare a `byref`, capture it in a heap block, call, drop",
       1'000'000, "ns", times(1, "shared_ptr+function")}}},

    {"Dispatch", "Time for one operation, until the last task has run.", 9, 20, {
      {"serial_async", "one producer, a counter task",
       300'000, "ns", times_best(0.2)},
      {"serial_async_4producers", "`serial_async` with four producers",
       400'000, "ns", times_best(0.33)},
      {"global_async", "group task on a global queue",
       200'000, "ns", times_best(0.7)},
      {"ping_pong", "one hop between two serial queues",
       50'000, "ns", times_best(0.25)},
      {"readers_barrier", "concurrent queue, one barrier in 100",
       200'000, "ns", times_best(0.33)},
      {"sync_uncontended", "`sync` on an idle serial queue",
       2'000'000, "ns", times(0.9, "libdispatch")},
      {"sync_contended", "four threads `sync` on one queue",
       600'000, "ns", times(0.25, "libdispatch")},
      {"semaphore_uncontended", "wait and signal",
       2'000'000, "ns", times(1.05, "two_atomics")},
      {"apply", "one multiply-add of 2,000,000",
       2'000'000, "ns", times(1.1, "oneTBB")}}},

    {"Wake-up", "From `async` to the start of the task, on a queue idle for 1 ms.", 3, 20, {
      {"wake_up_median", "median of 300", 300, "µs", times(1, "libdispatch")},
      {"wake_up_p99", "99th percentile of 1,000", 1000, "µs", times(1, "libdispatch")}}},

    {"Scenarios", "From a cold pool. Workers are all the threads that the library started, at "
                  "their peak.", 3, 6, {
      {"blocked_tasks", "64 tasks blocked on a semaphore until a 65th runs",
       64, "ms", at_most(200)},
      {"sleeping_tasks", "200 global tasks that each sleep 100 ms",
       200, "ms", at_most(1000)},
      {"busy_queues_workers", "2,000 serial queues, a 0.5 ms CPU-bound task each",
       2000, "workers", at_most(8)},
      {"actor_ring", "100 queues pass on 50,000 messages, with a `sync` on a shared queue for each",
       100, "ms", times(1, "libdispatch")},
      {"semaphore_turns", "100,000 tasks taking turns on `semaphore{1}`",
       100'000, "ms", times(1, "libdispatch")},
      {"semaphore_turns_workers", "the threads of `semaphore_turns`",
       100'000, "workers", at_most(16)},
      {"shared_cache", "1,000 tasks that each make 5 `async` and 95 `sync` calls on one queue",
       1000, "ms", times(1, "libdispatch")},
      {"shared_cache_workers", "the threads of `shared_cache`",
       1000, "workers", at_most(16)},
      {"many_timers", "100,000 `after` calls due within 100 ms",
       100'000, "ms", times(1, "libdispatch")}}},

    {"Memory", "Heap in use, with the allocator's overhead. A burst row gives the share of its "
               "peak still held up to a second later.", 1, 20, {
      {"task_bytes", "a pending task with a one-word capture", 1'000'000, "bytes", at_most(48)},
      {"queue_bytes", "an idle queue", 100'000, "bytes", at_most(160)},
      {"used_queue_bytes", "an idle queue that has run a task", 20'000, "bytes", at_most(160)},
      {"burst_objects", "1,000,000 objects", 1'000'000, "%", comes_back},
      {"burst_weak", "500,000 objects with a weak variable each", 500'000, "%", comes_back},
      {"burst_pool", "1,000,000 objects in one pool", 1'000'000, "%", comes_back},
      {"burst_tasks", "a backlog of 1,000,000 tasks", 1'000'000, "%", comes_back},
      {"burst_queues", "100,000 queues with a task each", 100'000, "%", comes_back},
      {"burst_timers", "100,000 `after` calls", 100'000, "%", comes_back}}},

    {"Ten times the size", "Time for one item at each size. The ratio is our second figure over "
                           "our first.", 5, 20, {
      {"scale_objects", "10,000 → 100,000 live objects", 10'000, "ns", flat},
      {"scale_weak_objects", "10,000 → 100,000 objects, a weak variable each", 10'000, "ns", flat},
      {"scale_weak_variables", "10,000 → 100,000 weak variables on one object", 10'000, "ns", flat},
      {"scale_queues", "2,000 → 20,000 queues, a task each", 2000, "ns", flat},
      {"scale_timers", "10,000 → 100,000 timers, set and cancelled", 10'000, "ns", flat},
      {"scale_backlog", "100,000 → 1,000,000 tasks waiting on a queue", 100'000, "ns", flat}}},

    {"I/O", "From a cold pool, with the system's best back end.", 5, 60, {
      {"channel_read", "a cached 1 GiB file through a channel, against a loop of 256 KiB reads",
       1024, "ms", times(1.2, "read")},
      {"channel_read_memory", "the peak resident size of that process",
       1024, "MiB", at_most(64)},
      {"idle_sources", "one event of a read source, beside 5,000 idle ones",
       5000, "ns", times(1.2, "none_idle")},
      {"data_append", "100,000 → 1,000,000 appends to a `data`, for each",
       100'000, "ns", flat}}},

    {"Compile time", "An otherwise empty file that includes one header.", 5, 60, {
      {"compile_arc", "`arc.hpp` against `<memory>`", 1, "ms", times(1.5, "memory")},
      {"compile_all", "`blockarc.hpp` against `<future>`", 1, "ms", times(2, "future")}}},
  };
}
// clang-format on

}  // namespace bench
