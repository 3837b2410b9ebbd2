// The dispatch workloads are written in blockarc's own interface, so it needs little adapting.
#pragma once

#include <blockarc/dispatch.hpp>

#include <chrono>
#include <concepts>

namespace bench {

struct ours {
  using queue = blockarc::dispatch::queue;
  using group = blockarc::dispatch::group;
  using semaphore = blockarc::dispatch::semaphore;

  static queue high_queue() { return queue::global(blockarc::dispatch::priority::high); }
  static queue background_queue() {
    return queue::global(blockarc::dispatch::priority::background);
  }

  static void join(const group& tasks) { tasks.join(); }

  template <std::invocable F>
  static blockarc::dispatch::timer_source every(std::chrono::nanoseconds period,
                                                const queue& target, F tick) {
    blockarc::dispatch::timer_source timer{target};
    timer.on_event(tick);
    timer.set(period, period);
    timer.activate();
    return timer;
  }
};

}  // namespace bench
