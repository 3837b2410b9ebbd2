// The dispatch rows about pool growth, memory and scale, written once for every side.
#pragma once

#include <atomic>
#include <chrono>
#include <cmath>
#include <cstddef>
#include <functional>
#include <thread>
#include <vector>

#include "harness/harness.hpp"
#include "workloads/dispatch.hpp"

namespace bench {

/// Turns a scenario into a row of its wall time, from a pool that has not started.
template <void (*Scenario)(std::size_t)>
double time_of(std::size_t size) {
  return milliseconds([size] { Scenario(size); });
}

/// Turns a scenario into a row of its peak thread count.
template <void (*Scenario)(std::size_t)>
double workers_of(std::size_t size) {
  return peak_threads([size] { Scenario(size); });
}

template <dispatch_side Side>
void blocked_tasks(std::size_t n) {
  const auto queue = Side::queue::global();
  const typename Side::group group;
  struct {
    std::size_t waiters;
    typename Side::semaphore gate{0};
    std::atomic<std::size_t> passed{0};
  } shared{n};
  for (std::size_t i = 0; i < n; ++i) {
    group.async(queue, [&shared] {
      shared.gate.wait();
      ++shared.passed;
    });
  }
  group.async(queue, [&shared] {
    check(shared.passed == 0, "no task passes a closed gate");
    for (std::size_t i = 0; i < shared.waiters; ++i) shared.gate.signal();
  });
  group.wait();
  check(shared.passed == n, "every task passes the gate");
}

template <dispatch_side Side>
void sleeping_tasks(std::size_t n) {
  const auto queue = Side::queue::global();
  const typename Side::group group;
  std::atomic<std::size_t> ran{0};
  for (std::size_t i = 0; i < n; ++i) {
    group.async(queue, [&ran] {
      std::this_thread::sleep_for(std::chrono::milliseconds{100});
      ++ran;
    });
  }
  group.wait();
  check(ran == n, "every task runs");
}

template <dispatch_side Side>
std::vector<typename Side::queue> serial_queues(std::size_t n) {
  std::vector<typename Side::queue> queues;
  queues.reserve(n);
  for (std::size_t i = 0; i < n; ++i) queues.push_back(Side::queue::serial("bench"));
  return queues;
}

template <dispatch_side Side>
void busy_queues(std::size_t n) {
  const auto queues = serial_queues<Side>(n);
  const typename Side::group group;
  std::atomic<std::size_t> ran{0};
  for (const auto& queue : queues) {
    group.async(queue, [&ran] {
      compute_for(std::chrono::microseconds{500});
      ++ran;
    });
  }
  group.wait();
  check(ran == n, "every task runs");
}

template <dispatch_side Side>
void shared_cache(std::size_t n) {
  const typename Side::group group;
  struct {
    typename Side::queue guard = Side::queue::serial("cache");
    std::size_t writes = 0;
    std::size_t reads = 0;
  } cache;
  for (std::size_t i = 0; i < n; ++i) {
    group.async(Side::queue::global(), [&cache] {
      for (int round = 0; round < 5; ++round) {
        cache.guard.async([&cache] { ++cache.writes; });
        for (int read = 0; read < 19; ++read) cache.guard.sync([&cache] { ++cache.reads; });
      }
    });
  }
  group.wait();
  check(cache.writes == 5 * n && cache.reads == 95 * n, "every access is made");
}

/// Each message to one of `n` queues looks something up on a shared one, and goes on to the next.
template <dispatch_side Side>
struct ring_of_actors {
  struct message {
    ring_of_actors* ring;
    std::size_t hop;
  };

  void send(message* next) {
    group.async(actors[next->hop % actors.size()], [next] {
      ring_of_actors& ring = *next->ring;
      ring.directory.sync([&ring] { ++ring.lookups; });
      if (++next->hop % hops != 0) ring.send(next);
    });
  }

  static constexpr std::size_t hops = 501;
  std::vector<typename Side::queue> actors;
  typename Side::queue directory = Side::queue::serial("directory");
  typename Side::group group{};
  std::size_t lookups = 0;
};

template <dispatch_side Side>
void actor_ring(std::size_t n) {
  using ring_type = ring_of_actors<Side>;
  ring_type ring{serial_queues<Side>(n)};
  std::vector<typename ring_type::message> messages;
  for (std::size_t i = 0; i < n; ++i) messages.push_back({&ring, i * ring_type::hops});
  for (auto& message : messages) ring.send(&message);
  ring.group.wait();
  check(ring.lookups == n * ring_type::hops, "every message makes every hop");
}

template <dispatch_side Side>
void semaphore_turns(std::size_t n) {
  const auto queue = Side::queue::global();
  const typename Side::group group;
  struct {
    typename Side::semaphore turn{1};
    std::vector<int> items;
  } shared;
  for (std::size_t i = 0; i < n; ++i) {
    group.async(queue, [&shared] {
      shared.turn.wait();
      shared.items.push_back(1);
      shared.turn.signal();
    });
  }
  group.wait();
  check(shared.items.size() == n, "every task appends, one at a time");
}

/// Sets `n` timers in scattered order over the 100 ms that follow `delay`, and waits for them.
template <dispatch_side Side>
void fire_timers(std::size_t n, std::chrono::milliseconds delay,
                 const std::function<void()>& when_set) {
  struct progress {
    std::size_t left;
    event done{};
  } all{n};
  struct timer {
    progress* all;
    clock::time_point earliest;
  };
  const auto queue = Side::queue::serial("bench");
  std::vector<timer> timers(n);
  for (std::size_t i = 0; i < n; ++i) {
    const auto wait =
        delay + std::chrono::microseconds{static_cast<long>(scatter(i, n) * 100'000 / n)};
    timers[i] = {&all, clock::now() + wait};
    queue.after(wait, [own = &timers[i]] {
      check(clock::now() >= own->earliest, "no timer fires early");
      if (--own->all->left == 0) own->all->done.set();
    });
  }
  when_set();
  all.done.wait();
}

template <dispatch_side Side>
void many_timers(std::size_t n) {
  fire_timers<Side>(n, {}, [] {});
}

/// Builds a backlog of `n` tasks on a serial queue, then runs it.
template <class Queue>
void run_backlog(const Queue& queue, std::size_t n, const std::function<void()>& when_full) {
  counter<std::size_t> ran;
  queue.suspend();
  for (std::size_t i = 0; i < n; ++i) queue.async([&ran] { ++ran.value; });
  when_full();
  check(ran.value == 0, "a suspended queue runs nothing");
  queue.resume();
  flush(queue);
  check(ran.value == n, "every task runs");
}

/// Makes `n` serial queues and runs a task on each.
template <dispatch_side Side>
void use_queues(std::size_t n, const std::function<void()>& when_used) {
  const auto queues = serial_queues<Side>(n);
  const typename Side::group group;
  std::atomic<std::size_t> ran{0};
  for (const auto& queue : queues) group.async(queue, [&ran] { ++ran; });
  group.wait();
  check(ran == n, "every queue runs its task");
  when_used();
}

template <dispatch_side Side>
double task_bytes(std::size_t size) {
  const auto queue = Side::queue::serial("bench");
  flush(queue);
  const double before = heap_bytes();
  double full = 0;
  run_backlog(queue, size, [&full] { full = heap_bytes(); });
  return std::round((full - before) / static_cast<double>(size));
}

/// The handles are not counted. With `Used`, each queue has run a task before it is measured.
template <dispatch_side Side, bool Used>
double queue_bytes(std::size_t size) {
  std::vector<typename Side::queue> queues;
  queues.reserve(size);
  flush(Side::queue::serial("bench"));
  const double before = heap_bytes();
  for (std::size_t i = 0; i < size; ++i) {
    queues.push_back(Side::queue::serial("bench"));
    if constexpr (Used) flush(queues.back());
  }
  const double bytes = std::round((heap_bytes() - before) / static_cast<double>(size));
  check(bytes > 0, "the queues are on the measured heap");
  return bytes;
}

template <dispatch_side Side>
double burst_tasks(std::size_t size) {
  const auto queue = Side::queue::serial("bench");  // Still alive when the memory is measured.
  flush(queue);
  return percent_kept([&](const auto& at_peak) { run_backlog(queue, size, at_peak); });
}

template <dispatch_side Side>
double burst_queues(std::size_t size) {
  return percent_kept([size](const auto& at_peak) { use_queues<Side>(size, at_peak); });
}

template <dispatch_side Side>
double burst_timers(std::size_t size) {
  return percent_kept([size](const auto& at_peak) {
    fire_timers<Side>(size, std::chrono::milliseconds{200}, at_peak);
  });
}

template <dispatch_side Side>
double scale_backlog(std::size_t size) {
  const auto queue = Side::queue::serial("bench");
  return per_item(size, 1'000'000, [&] { run_backlog(queue, size, [] {}); });
}

template <dispatch_side Side>
double scale_queues(std::size_t size) {
  return per_item(size, 40'000, [size] { use_queues<Side>(size, [] {}); });
}

}  // namespace bench
