// blockarc's side of the dispatch rows about mixed loads, pool growth, memory and scale.
#include "workloads/scenarios.hpp"
#include "ours/dispatch_side.hpp"
#include "workloads/mixed.hpp"

namespace {

// Sets timers an hour ahead, so that all are pending at once, then cancels them.
double scale_timers(std::size_t size) {
  const auto queue = bench::ours::queue::serial("bench");
  std::vector<blockarc::dispatch::work_item> timers;
  timers.reserve(size);
  return bench::per_item(size, 200'000, [&] {
    for (std::size_t i = 0; i < size; ++i) {
      const std::chrono::milliseconds offset{static_cast<long>(bench::scatter(i, size))};
      timers.push_back(queue.after(std::chrono::hours{1} + offset,
                                   [] { bench::check(false, "no timer fires early"); }));
    }
    for (const auto& timer : timers) timer.cancel();
    bench::check(timers.back().is_cancelled(), "the timers are cancelled");
    timers.clear();
  });
}

}  // namespace

int main(int argc, char** argv) {
  using namespace bench;
  return serve(argc, argv,
               {
                   {"log_backlog", "blockarc", log_backlog<ours>},
                   {"timer_gap", "blockarc", timer_gap<ours>},
                   {"timer_gap_long_tasks", "blockarc", timer_gap<ours>},
                   {"high_priority_start", "blockarc", high_priority_start<ours>},
                   {"start_beside_consumers", "blockarc", start_beside_consumers<ours>},
                   {"paced_round_trip", "blockarc", paced_round_trip<ours, 50>},
                   {"paced_round_trip_p95", "blockarc", paced_round_trip<ours, 95>},
                   {"sleepers_beside_batch", "blockarc", sleepers_beside_batch<ours>},
                   {"mutex_workers", "blockarc", workers_of<share_a_mutex<ours>>},
                   {"mutex_workers_uneven", "blockarc", workers_of<share_a_mutex<ours, 50>>},
                   {"sync_overtaken", "blockarc", sync_overtaken<ours>},
                   {"async_beside_nice", "blockarc", async_beside_nice<ours>},
                   {"parked_task_bytes", "blockarc", parked_task_bytes<ours>},
                   {"proc_reads", "blockarc", proc_reads<ours>},
                   {"idle_timer_switches", "blockarc", idle_timer<ours, context_switches>},
                   {"idle_timer_cpu", "blockarc", idle_timer<ours, cpu_microseconds>},
                   {"apply_skewed", "blockarc", apply_skewed<ours>},
                   {"apply_after_tiny", "blockarc", apply_after_tiny<ours>},
                   {"blocked_tasks", "blockarc", time_of<blocked_tasks<ours>>},
                   {"sleeping_tasks", "blockarc", time_of<sleeping_tasks<ours>>},
                   {"busy_queues_workers", "blockarc", workers_of<busy_queues<ours>>},
                   {"actor_ring", "blockarc", time_of<actor_ring<ours>>},
                   {"semaphore_turns", "blockarc", time_of<semaphore_turns<ours>>},
                   {"semaphore_turns_workers", "blockarc", workers_of<semaphore_turns<ours>>},
                   {"shared_cache", "blockarc", time_of<shared_cache<ours>>},
                   {"shared_cache_workers", "blockarc", workers_of<shared_cache<ours>>},
                   {"many_timers", "blockarc", time_of<many_timers<ours>>},
                   {"task_bytes", "blockarc", task_bytes<ours>},
                   {"queue_bytes", "blockarc", queue_bytes<ours, false>},
                   {"used_queue_bytes", "blockarc", queue_bytes<ours, true>},
                   {"burst_tasks", "blockarc", burst_tasks<ours>},
                   {"burst_queues", "blockarc", burst_queues<ours>},
                   {"burst_timers", "blockarc", burst_timers<ours>},
                   {"scale_backlog", "blockarc", scale_backlog<ours>},
                   {"scale_queues", "blockarc", scale_queues<ours>},
                   {"scale_timers", "blockarc", scale_timers},
               });
}
