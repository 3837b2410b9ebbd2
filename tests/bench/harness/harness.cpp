#include "harness/harness.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <condition_variable>
#include <cstdlib>
#include <ctime>
#include <fstream>
#include <iostream>
#include <mutex>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include <sys/resource.h>

#if defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 33)
#include <malloc.h>
#define BENCH_HAS_MALLINFO2
#endif

#ifdef __linux__
#include <sched.h>
#endif

namespace bench {
namespace {

using namespace std::chrono_literals;

// Skips static destructors: a peer's workers may be stuck, or still using its statics.
template <class Answer>
[[noreturn]] void finish(const Answer& answer) {
  std::cout << answer << '\n' << std::flush;
  std::_Exit(EXIT_SUCCESS);
}

// Being a second thread, this also stops libstdc++ and glibc from skipping their atomics.
void start_watchdog(std::chrono::seconds limit) {
  std::thread{[limit] {
    std::this_thread::sleep_for(limit);
    finish("timeout");
  }}.detach();
}

// Linux often starts new threads on one CPU and is slow to spread them, which would turn a
// contended row into threads that take turns. The pin ends with `wait`, since a library's workers
// would inherit it.
void wait_on_cpu([[maybe_unused]] std::size_t index, const std::function<void()>& wait) {
#ifdef __linux__
  if (cpu_set_t allowed; sched_getaffinity(0, sizeof allowed, &allowed) == 0) {
    std::vector<std::size_t> cpus;
    for (std::size_t cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
      if (CPU_ISSET(cpu, &allowed)) cpus.push_back(cpu);
    }
    cpu_set_t one{};
    CPU_SET(cpus[index % cpus.size()], &one);
    sched_setaffinity(0, sizeof one, &one);
    wait();
    sched_setaffinity(0, sizeof allowed, &allowed);
    return;
  }
#endif
  wait();
}

long number_after(std::string_view key, const char* path) {
  std::ifstream file{path};
  for (std::string word; file >> word;) {
    if (long number = 0; word == key && file >> number) return number;
  }
  finish("unsupported");
}

int thread_count() { return static_cast<int>(number_after("Threads:", "/proc/self/status")); }

std::chrono::nanoseconds time_on(clockid_t which) {
  timespec now{};
  clock_gettime(which, &now);
  return std::chrono::seconds{now.tv_sec} + std::chrono::nanoseconds{now.tv_nsec};
}

}  // namespace

int serve(int argc, char** argv, std::initializer_list<entry> entries) {
  const std::vector<std::string> arguments(argv + 1, argv + argc);
  if (arguments.empty()) {
    for (const entry& e : entries) std::cout << e.row << ' ' << e.side << '\n';
    return EXIT_SUCCESS;
  }
  for (const entry& e : entries) {
    if (arguments.size() < 3 || e.row != arguments[0] || e.side != arguments[1]) continue;
    if (e.process == threading::single) finish(e.sample(std::stoul(arguments[2])));
    start_watchdog(arguments.size() > 3 ? std::chrono::seconds{std::stol(arguments[3])} : 1h);
    finish(e.sample(std::stoul(arguments[2])));
  }
  std::cerr << "usage: " << argv[0] << " [ROW SIDE SIZE [SECONDS]]\n"
            << "With no arguments, lists the rows and sides.\n";
  return EXIT_FAILURE;
}

void check(bool holds, const char* expectation) {
  if (holds) return;
  std::cerr << "check failed: " << expectation << '\n';
  std::_Exit(EXIT_FAILURE);
}

void unsupported() { finish("unsupported"); }

double milliseconds(const std::function<void()>& body) {
  const auto start = clock::now();
  body();
  return std::chrono::duration<double, std::milli>{clock::now() - start}.count();
}

double microseconds_since(clock::time_point start) {
  return std::chrono::duration<double, std::micro>{clock::now() - start}.count();
}

double percentile(std::vector<double> values, std::size_t rank) {
  std::sort(values.begin(), values.end());
  return values.at(values.size() * rank / 100);
}

void compute_for(std::chrono::nanoseconds time) {
  const auto end = time_on(CLOCK_THREAD_CPUTIME_ID) + time;
  while (time_on(CLOCK_THREAD_CPUTIME_ID) < end) {
    for (int i = 0; i < 2000; ++i) escape(&i);
  }
}

std::size_t cpu_count() {
#ifdef __linux__
  if (cpu_set_t allowed; sched_getaffinity(0, sizeof allowed, &allowed) == 0) {
    return static_cast<std::size_t>(CPU_COUNT(&allowed));
  }
#endif
  return std::max(1U, std::thread::hardware_concurrency());
}

double per_operation(std::size_t n, const std::function<void(std::size_t)>& body) {
  body(n / 10);
  return milliseconds([&] { body(n); }) * 1e6 / static_cast<double>(n);
}

double per_item(std::size_t size, std::size_t total, const std::function<void()>& round) {
  round();
  std::size_t done = 0;
  const double elapsed = milliseconds([&] {
    for (; done < total; done += size) round();
  });
  return elapsed * 1e6 / static_cast<double>(done);
}

void on_threads(std::size_t count, const std::function<void()>& body) {
  std::atomic<std::size_t> ready{0};
  std::vector<std::thread> threads;
  threads.reserve(count);
  for (std::size_t i = 0; i < count; ++i) {
    threads.emplace_back([&, i] {
      wait_on_cpu(i, [&] {
        ++ready;
        while (ready < count) std::this_thread::yield();
      });
      body();
    });
  }
  for (std::thread& thread : threads) thread.join();
}

double peak_threads(const std::function<void()>& body) {
  const int own = thread_count() + 1;  // With the sampler.
  int peak = own;
  std::atomic<bool> finished{false};
  std::thread sampler{[&] {
    for (bool last = false; !last; std::this_thread::sleep_for(1ms)) {
      last = finished;
      peak = std::max(peak, thread_count());
    }
  }};
  body();
  finished = true;
  sampler.join();
  return peak - own;
}

void take_lowest_priority() {
#ifdef __linux__
  // Only on Linux is niceness a property of the thread.
  check(setpriority(PRIO_PROCESS, 0, 19) == 0, "a thread can lower its priority");
#else
  finish("unsupported");
#endif
}

double read_calls() { return static_cast<double>(number_after("syscr:", "/proc/self/io")); }

double context_switches() {
  rusage usage{};
  check(getrusage(RUSAGE_SELF, &usage) == 0, "the process's usage can be read");
  return static_cast<double>(usage.ru_nvcsw);
}

double cpu_microseconds() {
  return std::chrono::duration<double, std::micro>{time_on(CLOCK_PROCESS_CPUTIME_ID)}.count();
}

double heap_bytes() {
#ifdef BENCH_HAS_MALLINFO2
  const auto heap = mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
#else
  finish("unsupported");
#endif
}

double percent_kept(const std::function<void(const std::function<void()>&)>& burst) {
  const double before = heap_bytes();
  double peak = before;
  burst([&] { peak = heap_bytes(); });
  check(peak > before, "the burst allocates");
  const auto kept = [&] { return std::max(0.0, 100 * (heap_bytes() - before) / (peak - before)); };
  const auto deadline = clock::now() + 1s;
  while (kept() > 1 && clock::now() < deadline) std::this_thread::sleep_for(50ms);
  return std::round(10 * kept()) / 10;
}

struct busy_threads::state {
  std::atomic<bool> stop{false};
  std::vector<std::thread> threads;
};

busy_threads::busy_threads(std::size_t count, const std::function<void()>& step)
    : state_{std::make_unique<state>()} {
  for (std::size_t i = 0; i < count; ++i) {
    state_->threads.emplace_back([this, step] {
      while (!state_->stop) step();
    });
  }
}

busy_threads::~busy_threads() {
  state_->stop = true;
  for (std::thread& thread : state_->threads) thread.join();
}

struct event::state {
  std::mutex mutex;
  std::condition_variable changed;
  bool is_set = false;
};

event::event() : state_{std::make_unique<state>()} {}
event::~event() = default;

void event::set() {
  // Notifies under the lock, because the waiter may destroy the event as soon as it sees the flag.
  const std::lock_guard lock{state_->mutex};
  state_->is_set = true;
  state_->changed.notify_one();
}

void event::wait() {
  std::unique_lock lock{state_->mutex};
  state_->changed.wait(lock, [this] { return std::exchange(state_->is_set, false); });
}

}  // namespace bench
