// The rows in which two kinds of work meet, written once for every side.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <concepts>
#include <cstddef>
#include <mutex>
#include <thread>
#include <vector>

#include "harness/harness.hpp"
#include "workloads/programs.hpp"
#include "workloads/scenarios.hpp"

namespace bench {

/// Runs tasks of length `each` on the global queue, as many as fill every CPU for a second.
template <dispatch_side Side>
void run_batch(std::chrono::milliseconds each) {
  struct {
    std::chrono::milliseconds each;
    std::atomic<std::size_t> ran{0};
  } batch{each};
  const typename Side::group group;
  const std::size_t n = cpu_count() * static_cast<std::size_t>(std::chrono::seconds{1} / each);
  for (std::size_t i = 0; i < n; ++i) {
    group.async(Side::queue::global(), [&batch] {
      compute_for(batch.each);
      ++batch.ran;
    });
  }
  group.wait();
  check(batch.ran == n, "every task of the batch runs");
}

/// Milliseconds from before `async` to the start of the task.
template <class Queue>
double start_delay(const Queue& queue) {
  double delay = -1;
  const auto sent = clock::now();
  as_task(queue, [&] { delay = microseconds_since(sent) / 1000; });
  check(delay >= 0, "the task has run");
  return delay;
}

/// Jobs that each log a line and submit their successor.
template <dispatch_side Side>
struct logging_jobs {
  void submit() {
    group.async(Side::queue::global(), [this] {
      compute_for(std::chrono::microseconds{50});
      ++sent;
      log.async([this] { ++written; });
      if (!stop) submit();
    });
  }

  typename Side::queue log = Side::queue::serial("log");
  typename Side::group group{};
  std::atomic<long> sent{0};
  std::atomic<long> written{0};
  std::atomic<bool> stop{false};
};

template <dispatch_side Side>
double log_backlog(std::size_t size) {
  logging_jobs<Side> jobs;
  for (std::size_t i = 0; i < size; ++i) jobs.submit();
  std::vector<double> backlogs(100);
  for (double& backlog : backlogs) {
    std::this_thread::sleep_for(std::chrono::milliseconds{10});
    const long sent = jobs.sent;
    backlog = static_cast<double>(std::max(0L, sent - jobs.written));
  }
  jobs.stop = true;
  jobs.group.wait();
  flush(jobs.log);
  check(jobs.sent > static_cast<long>(size) && jobs.written == jobs.sent, "every line is written");
  return percentile(backlogs, 90);
}

/// The times at which a 10 ms timer on a serial queue ran, from a tick before `body` to one after.
template <dispatch_side Side, std::invocable F>
std::vector<clock::time_point> ticks_around(const F& body) {
  constexpr std::chrono::milliseconds period{10};
  struct {
    std::vector<clock::time_point> ticks;
    std::atomic<bool> awaited{true};
    event ticked;
  } seen;
  const auto queue = Side::queue::serial("timer");
  const auto start = clock::now();
  const auto timer = Side::every(period, queue, [&seen] {
    const bool awaited = seen.awaited.exchange(false);
    seen.ticks.push_back(clock::now());
    if (awaited) seen.ticked.set();
  });
  seen.ticked.wait();
  body();
  seen.awaited = true;
  seen.ticked.wait();
  timer.cancel();
  flush(queue);
  check(static_cast<long>(seen.ticks.size()) <= (seen.ticks.back() - start) / period,
        "the timer does not run ahead");
  return seen.ticks;
}

template <dispatch_side Side>
double timer_gap(std::size_t task_length) {
  const std::vector<clock::time_point> ticks =
      ticks_around<Side>([=] { run_batch<Side>(std::chrono::milliseconds{task_length}); });
  std::chrono::duration<double, std::milli> longest{0};
  for (std::size_t i = 1; i < ticks.size(); ++i) {
    longest = std::max<decltype(longest)>(longest, ticks[i] - ticks[i - 1]);
  }
  return longest.count();
}

/// How much `Meter` rises for each tick of a timer that has the process to itself.
template <dispatch_side Side, double (*Meter)()>
double idle_timer(std::size_t duration) {
  double rise = 0;
  const std::vector<clock::time_point> ticks = ticks_around<Side>([&] {
    const double before = Meter();
    std::this_thread::sleep_for(std::chrono::milliseconds{duration});
    rise = Meter() - before;
  });
  check(ticks.size() > duration / 20, "the timer keeps firing");
  return rise / static_cast<double>(ticks.size() - 2);
}

/// The background tasks give up after `patience` ms, which is the figure of a side that waits.
template <dispatch_side Side>
double high_priority_start(std::size_t patience) {
  struct {
    clock::time_point end;
    std::atomic<bool> stop{false};
    std::atomic<std::size_t> started{0};
  } load{clock::now() + std::chrono::milliseconds{patience}};
  const typename Side::group group;
  for (std::size_t i = 0; i < cpu_count(); ++i) {
    group.async(Side::background_queue(), [&load] {
      ++load.started;
      while (!load.stop && clock::now() < load.end) escape(&load);
    });
  }
  std::this_thread::sleep_for(std::chrono::milliseconds{50});
  check(load.started == cpu_count(), "background tasks fill the CPUs");
  const double delay = start_delay(Side::high_queue());
  load.stop = true;
  group.wait();
  return delay;
}

template <dispatch_side Side>
double start_beside_consumers(std::size_t size) {
  struct {
    typename Side::semaphore items{0};
    std::atomic<std::size_t> taken{0};
    std::atomic<bool> stop{false};
  } line;
  const auto consumers = serial_queues<Side>(size);
  const typename Side::group group;
  for (const auto& consumer : consumers) {
    group.async(consumer, [&line] {
      for (line.items.wait(); !line.stop; line.items.wait()) ++line.taken;
    });
  }
  std::vector<double> delays(21);
  {
    const busy_threads producer{1, [&line] {
                                  line.items.signal();
                                  std::this_thread::sleep_for(std::chrono::milliseconds{2});
                                }};
    std::this_thread::sleep_for(std::chrono::milliseconds{300});
    for (double& delay : delays) {
      std::this_thread::sleep_for(std::chrono::milliseconds{15});
      delay = start_delay(Side::queue::global());
    }
  }
  line.stop = true;
  for (std::size_t i = 0; i < size; ++i) line.items.signal();
  group.wait();
  check(line.taken > size, "the consumers take items meanwhile");
  return percentile(delays, 50);
}

template <dispatch_side Side, std::size_t Percentile>
double paced_round_trip(std::size_t size) {
  const auto service = Side::queue::serial("service");
  std::vector<double> took(size);
  as_task(Side::queue::global(), [&] {
    for (std::size_t i = 0; i < size; ++i) {
      std::this_thread::sleep_for(std::chrono::microseconds{1500});
      const auto sent = clock::now();
      ask(service, i);
      took[i] = microseconds_since(sent);
    }
  });
  return percentile(took, Percentile);
}

/// The time until `size` serial queues have each slept five times, beside a second's global batch.
template <dispatch_side Side>
double sleepers_beside_batch(std::size_t size) {
  const auto queues = serial_queues<Side>(size);
  const typename Side::group group;
  std::atomic<std::size_t> ran{0};
  std::thread batch{[] { run_batch<Side>(std::chrono::milliseconds{1}); }};
  std::this_thread::sleep_for(std::chrono::milliseconds{20});
  const double elapsed = milliseconds([&] {
    for (std::size_t i = 0; i < 5 * size; ++i) {
      group.async(queues[i % size], [&ran] {
        std::this_thread::sleep_for(std::chrono::milliseconds{20});
        ++ran;
      });
    }
    group.wait();
  });
  batch.join();
  check(ran == 5 * size, "every task runs");
  return elapsed;
}

/// One task in fifty holds it for `LongHold` milliseconds, and the others for one.
template <dispatch_side Side, int LongHold = 1>
void share_a_mutex(std::size_t n) {
  struct {
    std::mutex mutex;
    std::size_t ran = 0;
  } shared;
  const typename Side::group group;
  for (std::size_t i = 0; i < n; ++i) {
    group.async(Side::queue::global(), [&shared] {
      const std::lock_guard lock{shared.mutex};
      std::chrono::milliseconds hold{1};
      if (++shared.ran % 50 == 0) hold *= LongHold;
      compute_for(hold);
    });
  }
  group.wait();
  check(shared.ran == n, "every task runs");
}

/// Not the worst of all, because the caller can be preempted between counting and calling.
template <dispatch_side Side>
double sync_overtaken(std::size_t size) {
  const auto queue = Side::queue::serial("bench");
  struct {
    std::atomic<long> rivals{0};
    long before = 0;
    std::vector<double> overtaken;
  } shared;
  const busy_threads load{2 * cpu_count(), [] {}};
  const busy_threads rival{1, [&] {
                             queue.sync([&shared] {
                               compute_for(std::chrono::microseconds{100});
                               ++shared.rivals;
                             });
                           }};
  while (shared.rivals == 0) std::this_thread::yield();
  for (std::size_t i = 0; i < size; ++i) {
    std::this_thread::sleep_for(std::chrono::milliseconds{1});
    shared.before = shared.rivals;
    queue.sync([&shared] {
      shared.overtaken.push_back(static_cast<double>(shared.rivals - shared.before));
    });
  }
  check(shared.overtaken.size() == size, "every call runs");
  return percentile(shared.overtaken, 95);
}

template <dispatch_side Side>
double async_beside_nice(std::size_t duration) {
  const auto queue = Side::queue::serial("bench");
  flush(queue);  // The first worker must not inherit the producer's niceness.
  counter<std::size_t> ran;
  std::size_t sent_by_producer = 0;
  std::size_t sent = 0;
  double worst = 0;
  {
    const busy_threads producer{1, [&] {
                                  if (sent_by_producer++ == 0) take_lowest_priority();
                                  queue.async([&ran] { ++ran.value; });
                                }};
    const busy_threads load{cpu_count(), [] {}};
    const auto end = clock::now() + std::chrono::milliseconds{duration};
    for (; clock::now() < end; ++sent) {
      std::this_thread::sleep_for(std::chrono::milliseconds{1});
      const auto start = clock::now();
      queue.async([&ran] { ++ran.value; });
      worst = std::max(worst, microseconds_since(start) / 1000);
    }
  }
  flush(queue);
  check(sent_by_producer > 0 && ran.value == sent + sent_by_producer, "both threads' tasks run");
  return worst;
}

template <dispatch_side Side>
double parked_task_bytes(std::size_t size) {
  constexpr std::size_t between = 500;
  const auto parked = Side::queue::serial("parked");
  const auto busy = Side::queue::serial("busy");
  counter<std::size_t> ran_late;
  counter<std::size_t> ran;
  flush(busy);
  parked.suspend();
  const double before = heap_bytes();
  for (std::size_t i = 1; i <= size; ++i) {
    parked.async([&ran_late] { ++ran_late.value; });
    for (std::size_t j = 0; j < between; ++j) busy.async([&ran] { ++ran.value; });
    if (i % 50 == 0 || i == size) flush(busy);
  }
  const double held = heap_bytes() - before;
  check(ran.value == between * size && ran_late.value == 0, "only the short tasks have run");
  parked.resume();
  flush(parked);
  check(ran_late.value == size, "the parked tasks run in the end");
  return std::round(held / static_cast<double>(size));
}

/// The tasks read nothing, so every read is the library's.
template <dispatch_side Side>
double proc_reads(std::size_t task_length) {
  const double before = read_calls();
  const double elapsed =
      milliseconds([=] { run_batch<Side>(std::chrono::milliseconds{task_length}); });
  return (read_calls() - before) * 1000 / elapsed / static_cast<double>(cpu_count());
}

/// A loop of 500 items for each CPU, of which the first 20 are all the work.
template <dispatch_side Side>
double apply_skewed(std::size_t item_length) {
  std::vector<int> visits(500 * cpu_count());
  const double elapsed = milliseconds([&] {
    Side::queue::global().apply(visits.size(), [&](std::size_t i) {
      if (i < 20) compute_for(std::chrono::milliseconds{item_length});
      ++visits[i];
    });
  });
  check(visits == std::vector<int>(visits.size(), 1), "every index is visited once");
  return elapsed;
}

/// The mean time of a loop of long items, each after `size` loops that were too short to be worth
/// sharing.
template <dispatch_side Side>
double apply_after_tiny(std::size_t size) {
  std::vector<std::size_t> visits(4 * cpu_count());
  const auto loop = [&visits](bool is_long) {
    Side::queue::global().apply(visits.size(), [&visits, is_long](std::size_t i) {
      if (is_long) compute_for(std::chrono::milliseconds{2});
      ++visits[i];
    });
  };
  constexpr std::size_t rounds = 20;
  double elapsed = 0;
  for (std::size_t round = 0; round < rounds; ++round) {
    for (std::size_t i = 0; i < size; ++i) loop(false);
    elapsed += milliseconds([&] { loop(true); });
  }
  check(visits == std::vector<std::size_t>(visits.size(), rounds * (size + 1)),
        "every loop visits every index once");
  return elapsed / rounds;
}

}  // namespace bench
