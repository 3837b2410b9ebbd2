// The dispatch throughput and latency rows, written once so that every side does the same work.
// Every task captures one word, which libdispatch can carry as a context without allocating.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstddef>
#include <thread>
#include <vector>

#include "harness/harness.hpp"

namespace bench {

/// Has `queue`, and `group` and `semaphore` if it can, with as much of blockarc's interface as the
/// rows that it enters need.
template <class Side>
concept dispatch_side = requires { typename Side::queue; };

/// A count that tasks write, on a cache line that the producer does not touch.
template <class Count>
struct alignas(128) counter {
  Count value{0};
};

/// Waits for the work that is already on a serial queue.
template <class Queue>
void flush(const Queue& queue) {
  event done;
  queue.async([&done] { done.set(); });
  done.wait();
}

template <dispatch_side Side, std::size_t Producers = 1>
double serial_async(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    const auto queue = Side::queue::serial("bench");
    const std::size_t each = n / Producers;
    counter<std::size_t> ran;
    const auto produce = [&queue, &ran, each] {
      for (std::size_t i = 0; i < each; ++i) queue.async([&ran] { ++ran.value; });
    };
    if constexpr (Producers == 1) {
      produce();
    } else {
      on_threads(Producers, produce);
    }
    flush(queue);
    check(ran.value == each * Producers, "every task runs, one at a time");
  });
}

template <dispatch_side Side>
double global_async(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    const auto queue = Side::queue::global();
    const typename Side::group group;
    counter<std::atomic<std::size_t>> ran;
    for (std::size_t i = 0; i < n; ++i) group.async(queue, [&ran] { ++ran.value; });
    group.wait();
    check(ran.value == n, "every task runs before the wait ends");
  });
}

template <dispatch_side Side>
struct rally {
  void hop() {
    if (hops == goal) {
      done.set();
      return;
    }
    (++hops % 2 == 0 ? ping : pong).async([this] { hop(); });
  }

  std::size_t goal = 0;
  std::size_t hops = 0;
  typename Side::queue ping = Side::queue::serial("ping");
  typename Side::queue pong = Side::queue::serial("pong");
  event done;
};

template <dispatch_side Side>
double ping_pong(std::size_t size) {
  // Outlives both runs: the last task may finish while its sender is still inside `async`.
  static rally<Side> game;
  return per_operation(size, [](std::size_t n) {
    game.goal += n;
    game.hop();
    game.done.wait();
    check(game.hops == game.goal, "every hop is made");
  });
}

template <dispatch_side Side>
double readers_barrier(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    const auto queue = Side::queue::concurrent("bench");
    struct alignas(128) {
      std::size_t version = 0;
      std::atomic<std::size_t> sum_seen{0};
    } shared;
    const std::size_t rounds = n / 100;
    for (std::size_t round = 0; round < rounds; ++round) {
      for (int i = 0; i < 99; ++i) queue.async([&shared] { shared.sum_seen += shared.version; });
      queue.barrier_async([&shared] { ++shared.version; });
    }
    event done;
    queue.barrier_async([&done] { done.set(); });
    done.wait();
    check(shared.version == rounds && shared.sum_seen == 99 * sum_below(rounds),
          "every reader sees the barriers before it and no others");
  });
}

template <dispatch_side Side, std::size_t Threads = 1>
double sync_calls(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    const auto queue = Side::queue::serial("bench");
    const std::size_t each = n / Threads;
    counter<std::size_t> ran;
    escape(&ran);
    const auto call = [&queue, &ran, each] {
      for (std::size_t i = 0; i < each; ++i) queue.sync([&ran] { ++ran.value; });
    };
    if constexpr (Threads == 1) {
      call();
    } else {
      on_threads(Threads, call);
    }
    check(ran.value == each * Threads, "every call runs, one at a time");
  });
}

template <dispatch_side Side>
double semaphore_uncontended(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    const typename Side::semaphore semaphore{1};
    for (std::size_t i = 0; i < n; ++i) {
      semaphore.wait();
      escape(&semaphore);
      semaphore.signal();
    }
    check(semaphore.try_wait() && !semaphore.try_wait(), "the count ends at one");
    semaphore.signal();
  });
}

/// Repeats the pass for a fixed time, because the sides differ several hundredfold.
template <dispatch_side Side>
double apply(std::size_t size) {
  constexpr auto step = [](float x) { return x * 1.0001F + 1.0F; };
  const auto queue = Side::queue::global();
  std::vector<float> values(size);
  float expected = 0;
  const auto repeat_for = [&](std::chrono::milliseconds time) {
    double passes = 0;
    for (const auto end = clock::now() + time; passes == 0 || clock::now() < end; ++passes) {
      queue.apply(size, [data = values.data(), step](std::size_t i) { data[i] = step(data[i]); });
      expected = step(expected);
    }
    return passes;
  };
  repeat_for(std::chrono::milliseconds{10});
  double passes = 0;
  const double elapsed = milliseconds([&] { passes = repeat_for(std::chrono::milliseconds{50}); });
  check(std::all_of(values.begin(), values.end(),
                    [expected](float x) { return std::abs(x - expected) < 0.5F; }),
        "every pass visits every index once");
  return elapsed * 1e6 / (passes * static_cast<double>(size));
}

/// Microseconds from before `async` to the start of the task, after a millisecond of idleness.
template <dispatch_side Side, std::size_t Percentile>
double wake_up(std::size_t size) {
  const auto queue = Side::queue::serial("bench");
  flush(queue);
  struct {
    clock::time_point started;
    event done;
  } task;
  std::vector<double> delays(size);
  for (double& delay : delays) {
    std::this_thread::sleep_for(std::chrono::milliseconds{1});
    const auto sent = clock::now();
    queue.async([&task] {
      task.started = clock::now();
      task.done.set();
    });
    task.done.wait();
    check(task.started >= sent, "the task has run");
    delay = std::chrono::duration<double, std::micro>{task.started - sent}.count();
  }
  return percentile(delays, Percentile);
}

}  // namespace bench
