// blockarc's side of the dispatch rows about whole programs, throughput and latency.
#include "workloads/dispatch.hpp"
#include "ours/dispatch_side.hpp"
#include "workloads/programs.hpp"

int main(int argc, char** argv) {
  using namespace bench;
  return serve(argc, argv,
               {
                   {"fork_join", "blockarc", fork_join<ours, ending::join>},
                   {"fork_wait", "blockarc", fork_join<ours, ending::wait>},
                   {"spawn_tree", "blockarc", spawn_tree<ours>},
                   {"post_then_work", "blockarc", post_then_work<ours>},
                   {"queue_tree", "blockarc", queue_tree<ours>},
                   {"ask_and_wait", "blockarc", ask_and_wait<ours>},
                   {"serial_async", "blockarc", serial_async<ours>},
                   {"serial_async_4producers", "blockarc", serial_async<ours, 4>},
                   {"global_async", "blockarc", global_async<ours>},
                   {"ping_pong", "blockarc", ping_pong<ours>},
                   {"readers_barrier", "blockarc", readers_barrier<ours>},
                   {"sync_uncontended", "blockarc", sync_calls<ours>},
                   {"sync_contended", "blockarc", sync_calls<ours, 4>},
                   {"semaphore_uncontended", "blockarc", semaphore_uncontended<ours>},
                   {"apply", "blockarc", apply<ours>},
                   {"wake_up_median", "blockarc", wake_up<ours, 50>},
                   {"wake_up_p99", "blockarc", wake_up<ours, 99>},
               });
}
