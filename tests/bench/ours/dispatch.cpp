// blockarc's side of the dispatch throughput and latency rows.
#include "workloads/dispatch.hpp"
#include "ours/dispatch_side.hpp"

int main(int argc, char** argv) {
  using namespace bench;
  return serve(argc, argv,
               {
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
