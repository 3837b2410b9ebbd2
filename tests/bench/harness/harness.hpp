// What a workload needs to take one sample. Each sample is a process of its own, so no side
// inherits another's heap or threads, and peers that define the same symbols never meet.
#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <initializer_list>
#include <memory>
#include <string_view>
#include <vector>

namespace bench {

using clock = std::chrono::steady_clock;

/// A sample has a second thread, which keeps its time limit, unless it asks for one alone.
enum class threading : bool { several, single };

/// One side's implementation of a row of report/rows.cpp.
struct entry {
  std::string_view row;
  std::string_view side;
  double (*sample)(std::size_t size);  ///< Returns the figure in the row's unit.
  threading process = threading::several;
};

/// The `main` of a side's program. With no arguments it lists the entries; with
/// `ROW SIDE SIZE [SECONDS]` it prints one sample, or `timeout` once the seconds have passed.
int serve(int argc, char** argv, std::initializer_list<entry> entries);

/// Ends the sample as a failure unless `holds`.
void check(bool holds, const char* expectation);

/// Ends the sample as one that this system cannot take.
[[noreturn]] void unsupported();

/// Makes the optimiser assume that unknown code reads and writes through `pointer`.
inline void escape(const void* pointer) { asm volatile("" : : "r"(pointer) : "memory"); }

/// 0 + 1 + ... + (n - 1).
constexpr std::size_t sum_below(std::size_t n) { return n * (n - 1) / 2; }

/// Permutes the indices below `n`, unless `n` is a multiple of 7919.
constexpr std::size_t scatter(std::size_t i, std::size_t n) { return i * 7919 % n; }

/// The wall time of one call.
double milliseconds(const std::function<void()>& body);

double microseconds_since(clock::time_point start);

/// The value that `rank` percent of `values` do not exceed. `rank` is below 100.
double percentile(std::vector<double> values, std::size_t rank);

/// Uses this much of the thread's CPU time, so that a preempted task still does all of its work.
void compute_for(std::chrono::nanoseconds time);

/// The CPUs that the process may run on.
std::size_t cpu_count();

/// Nanoseconds for each of the `n` operations of `body(n)`, after a warm-up a tenth as long.
double per_operation(std::size_t n, const std::function<void(std::size_t)>& body);

/// Nanoseconds an item, repeating a `round` of `size` items until `total` are done. One more round
/// warms up.
double per_item(std::size_t size, std::size_t total, const std::function<void()>& round);

/// Runs `body` on `count` new threads that start together, spread over the CPUs, and joins them.
void on_threads(std::size_t count, const std::function<void()>& body);

/// The most threads that `body` added to the process, sampled every millisecond.
double peak_threads(const std::function<void()>& body);

/// Makes the calling thread, and no other, as nice as it can be.
void take_lowest_priority();

/// The process's totals so far: calls of `read`, times that a thread went to sleep, and CPU time.
double read_calls();
double context_switches();
double cpu_microseconds();

/// Bytes that the allocator has handed out, with its overhead.
double heap_bytes();

/// The percentage of a burst's memory that is still allocated up to a second after it. `burst`
/// calls its argument when the burst is at its height.
double percent_kept(const std::function<void(const std::function<void()>& at_peak)>& burst);

/// Threads that call `step` again and again for as long as this lives.
class busy_threads {
 public:
  busy_threads(std::size_t count, const std::function<void()>& step);
  ~busy_threads();
  busy_threads(const busy_threads&) = delete;
  busy_threads& operator=(const busy_threads&) = delete;

 private:
  struct state;
  std::unique_ptr<state> state_;
};

/// A completion signal that costs every side the same. `wait` consumes one `set`.
class event {
 public:
  event();
  ~event();
  event(const event&) = delete;
  event& operator=(const event&) = delete;

  void set();
  void wait();

 private:
  struct state;
  std::unique_ptr<state> state_;
};

}  // namespace bench
