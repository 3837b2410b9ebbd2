// Relacy's record of each location is kept here, under the location's address, and made on first
// use. So the library's types keep their layout and their constant initialisation.
//
// An atomic operation also counts as a plain read of its location, which must therefore be ordered
// after the construction and before the end of the atomic. A plain write begins a new atomic.
#include "checker.hpp"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cinttypes>
#include <csetjmp>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <utility>

#include <sys/mman.h>

// Not relacy.hpp, which makes macros of `new`, `errno` and the memory orders.
#include <relacy/base.hpp>
#include <relacy/context.hpp>

#include <relacy/atomic.hpp>
#include <relacy/context_base_impl.hpp>
#include <relacy/stdlib/condition_variable.hpp>
#include <relacy/stdlib/event.hpp>
#include <relacy/stdlib/mutex.hpp>
#include <relacy/stdlib/semaphore.hpp>
#include <relacy/var.hpp>

namespace checker {
namespace {

using history = rl::atomic_data_impl<most_threads>;

struct location {
  std::uintptr_t address = 0;
  rl::var_data* plain = nullptr;
  history* atomic = nullptr;
  std::array<std::uint64_t, rl::atomic_history_size> values{};  // Parallel to the history.
};

struct sleeper {
  const void* word = nullptr;
  std::uint32_t bits = 0;
};

struct started_thread {
  void* (*body)(void*);
  void* argument;
  rl::win_waitable_object* handle;
};

struct step_taken {
  int thread;
  operation step;
  outcome result;
};

// At a fixed address, because addresses choose the library's stripes and runs must be repeatable.
constexpr std::uintptr_t heap_start = 0x5000'0000;
constexpr std::size_t heap_size = 1 << 20;
constexpr std::size_t granule = 16;
constexpr std::size_t table_size = 1 << 13;
constexpr unsigned most_steps = 20'000;

// Fixed arrays, since Relacy takes whatever is allocated during a run for the model's.
struct {
  const model* subject;
  void (*edit)(operation&);
  void (*failed)(const char*);
  bool verbose;
  bool in_model;

  std::array<location, table_size> table;
  std::array<location*, table_size / 2> used;
  std::size_t used_count;

  std::size_t heap_used;
  std::array<std::size_t, heap_size / granule> block_size;
  std::array<bool, heap_size / granule> freed;

  std::array<started_thread, most_threads> threads;
  std::array<std::jmp_buf, most_threads> exits;
  int thread_count;
  bool over;
  bool timeouts_allowed;
  bool new_threads_allowed;
  std::array<sleeper, most_threads> sleepers;
  unsigned patience;
  bool stalls;
  std::int64_t clock;

  std::array<step_taken, most_steps> steps;
  unsigned step_count;
} run;

// Threads switch only inside the checker, so one flag serves them all.
class inside_checker {
 public:
  inside_checker() { run.in_model = false; }
  inside_checker(const inside_checker&) = delete;
  inside_checker& operator=(const inside_checker&) = delete;
  ~inside_checker() { run.in_model = true; }
};

const char* file_name(const char* path) {
  const char* slash = std::strrchr(path, '/');
  return slash != nullptr ? slash + 1 : path;
}

[[noreturn]] void fail(const char* why, const void* code = nullptr) {
  run.in_model = false;
  run.failed(why);
  if (!run.verbose) std::_Exit(EXIT_FAILURE);
  constexpr unsigned shown = 120;
  for (unsigned i = std::max(run.step_count, shown) - shown; i < run.step_count; ++i) {
    const auto& [thread, step, result] = run.steps[i];
    std::printf("  thread %d  %s:%u %s  %s at %p", thread, file_name(step.at.file), step.at.line,
                step.at.function, name_of(step.what), const_cast<void*>(step.address));
    if (step.what != verb::store) std::printf(", found %#" PRIx64, result.found);
    if (result.stored) std::printf(", with %#" PRIx64, step.operand);
    std::printf("\n");
  }
  if (rl::is_ctx()) std::printf("  thread %d  ", current_thread());
  std::printf("%s\n", why);
  if (code != nullptr) {
    const void* call = static_cast<const char*>(code) - 1;
    std::printf("  addr2line -Cfipe %s %p\n", program_invocation_name, call);
  }
  std::fflush(stdout);
  std::_Exit(EXIT_FAILURE);
}

location& locate(std::uintptr_t address) {
  std::size_t index = address * 0x9e37'79b9'7f4a'7c15 >> 32;
  for (;; ++index) {
    location& place = run.table[index % table_size];
    if (place.address == address) return place;
    if (place.address != 0) continue;
    if (run.used_count == run.used.size()) fail("the model uses too many locations");
    run.used[run.used_count++] = &place;
    return place = {address, rl::ctx().var_ctor()};
  }
}

void touch(location& place, bool writes, const void* code) {
  if (place.address - heap_start < heap_size && run.freed[(place.address - heap_start) / granule]) {
    fail("use of freed memory", code);
  }
  rl::thread_info_base& thread = *rl::ctx().threadx_;
  if (!(writes ? place.plain->store(thread) : place.plain->load(thread))) fail("data race", code);
  if (writes && place.atomic != nullptr) rl::ctx().atomic_dtor(std::exchange(place.atomic, {}));
}

void touch_known(std::uintptr_t first, std::size_t size, bool writes, const void* code) {
  for (std::size_t i = 0; i < run.used_count; ++i) {
    if (run.used[i]->address - first < size) touch(*run.used[i], writes, code);
  }
}

std::uint64_t latest(const operation& step) {
  std::uint64_t value = 0;
  std::memcpy(&value, const_cast<const void*>(step.address), step.size);
  return value;
}

std::uint64_t apply(const operation& step, std::uint64_t found) {
  switch (step.what) {
    case verb::add:
      return found + step.operand;
    case verb::subtract:
      return found - step.operand;
    case verb::bit_and:
      return found & step.operand;
    case verb::bit_or:
      return found | step.operand;
    case verb::bit_xor:
      return found ^ step.operand;
    default:
      return step.operand;
  }
}

void write_back(const operation& step, std::uint64_t value) {
  std::memcpy(const_cast<void*>(step.address), &value, step.size);
}

bool compares(const operation& step) {
  return step.what == verb::strong || step.what == verb::weak;
}

unsigned record_load(history* atomic, std::memory_order order) {
  rl::thread_info_base& thread = *rl::ctx().threadx_;
  if (order == std::memory_order_relaxed) return thread.atomic_load_relaxed(atomic);
  if (order == std::memory_order_seq_cst) return thread.atomic_load_seq_cst(atomic);
  return thread.atomic_load_acquire(atomic);
}

void record_failure(history* atomic, std::memory_order order) {
  rl::thread_info_base& thread = *rl::ctx().threadx_;
  order == std::memory_order_relaxed ? thread.atomic_load_relaxed_rmw(atomic)
                                     : thread.atomic_load_acquire_rmw(atomic);
}

unsigned record_store(history* atomic, std::memory_order order) {
  rl::thread_info_base& thread = *rl::ctx().threadx_;
  // Relacy lets a store continue its own thread's release sequence, which C++20 no longer does.
  rl::thread_id_t& author =
      atomic->history_[atomic->current_index_ % history::history_size].thread_id_;
  const rl::thread_id_t hidden = std::exchange(author, -1);
  const unsigned index = order == std::memory_order_relaxed   ? thread.atomic_store_relaxed(atomic)
                         : order == std::memory_order_seq_cst ? thread.atomic_store_seq_cst(atomic)
                                                              : thread.atomic_store_release(atomic);
  author = hidden;
  return index;
}

unsigned record_update(history* atomic, std::memory_order order) {
  rl::thread_info_base& thread = *rl::ctx().threadx_;
  bool aba = false;
  switch (order) {
    case std::memory_order_relaxed:
      return thread.atomic_rmw_relaxed(atomic, aba);
    case std::memory_order_release:
      return thread.atomic_rmw_release(atomic, aba);
    case std::memory_order_acq_rel:
      return thread.atomic_rmw_acq_rel(atomic, aba);
    case std::memory_order_seq_cst:
      return thread.atomic_rmw_seq_cst(atomic, aba);
    default:
      return thread.atomic_rmw_acquire(atomic, aba);
  }
}

outcome simulate(const operation& step) {
  location& place = locate(reinterpret_cast<std::uintptr_t>(step.address));
  touch(place, false, nullptr);
  const std::uint64_t found = latest(step);
  if (place.atomic == nullptr) {
    place.atomic = static_cast<history*>(rl::ctx().atomic_ctor(&place));
    const unsigned first = rl::ctx().threadx_->atomic_init(place.atomic);
    std::ranges::fill(place.atomic->history_[first].first_seen_order_, ~rl::timestamp_t{0});
    place.values[first] = found;
  }
  if (step.what == verb::load)
    return {place.values.at(record_load(place.atomic, step.order)), false};
  if (compares(step) && (found != step.expected || (step.what == verb::weak && choose(8) == 0))) {
    record_failure(place.atomic, step.on_failure);
    return {found, false};
  }
  write_back(step, apply(step, found));
  const auto record = step.what == verb::store ? record_store : record_update;
  place.values[record(place.atomic, step.order)] = latest(step);
  return {found, true};
}

// Relacy ends a run only when every thread has, and the library's own never do.
void leave_if_over() {
  if (run.over) _longjmp(run.exits.at(static_cast<std::size_t>(current_thread())), 1);
}

void let_others_run() {
  rl::ctx().sched();
  leave_if_over();
}

void stall() {
  for (unsigned left = choose(1U << choose(9)); left != 0; --left) let_others_run();
}

void* thread_main(void* entry) {
  const auto& thread = *static_cast<started_thread*>(entry);
  if (run.over) return nullptr;
  if (_setjmp(run.exits.at(static_cast<std::size_t>(current_thread()))) == 0) {
    run.in_model = true;
    thread.body(thread.argument);
  }
  run.in_model = false;
  return nullptr;
}

/// A null `word` is any.
void wake_sleepers(const void* word, std::uint32_t bits) {
  for (int thread = 0; thread < most_threads; ++thread) {
    sleeper& other = run.sleepers.at(static_cast<std::size_t>(thread));
    if ((word != nullptr && other.word != word) || (other.bits & bits) == 0) continue;
    other = {};
    rl::ctx().unpark_thread(thread, false, RL_INFO);
  }
}

struct suite : rl::test_suite<suite, 1> {
  static constexpr rl::thread_id_t dynamic_thread_count = most_threads - 1;

  static void thread(unsigned /*index*/) {
    std::fill_n(run.freed.begin(), run.heap_used / granule, false);
    run.heap_used = 0;
    run.thread_count = 0;
    run.over = false;
    run.timeouts_allowed = true;
    run.new_threads_allowed = true;
    run.step_count = 0;
    run.clock = 1'000'000'000;
    // Relacy alone would choose a thread at every step, and so never let one get far ahead of the
    // others, or fall far behind.
    run.patience = 1U << choose(5);
    run.stalls = choose(2) == 0;
    reset_library();
    run.in_model = true;
    run.subject->body();
    run.in_model = false;
    run.over = true;
    wake_sleepers(nullptr, ~0U);
  }

  static void after() {
    while (run.used_count != 0) {
      const location place = std::exchange(*run.used[--run.used_count], {});
      rl::ctx().var_dtor(place.plain);
      if (place.atomic != nullptr) rl::ctx().atomic_dtor(place.atomic);
    }
  }
};

}  // namespace

const char* name_of(verb what) {
  constexpr std::array names{
      "load",      "store",    "exchange",  "fetch_add",        "fetch_sub",
      "fetch_and", "fetch_or", "fetch_xor", "compare_exchange", "compare_exchange"};
  return names.at(static_cast<std::size_t>(what));
}

void explore(const model& subject, unsigned runs, void (*edit)(operation&),
             void (*failed)(const char* why), bool verbose) {
  run.subject = &subject;
  run.edit = edit;
  run.failed = failed;
  run.verbose = verbose;
  auto* const heap = reinterpret_cast<void*>(heap_start);
  if (mmap(heap, heap_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != heap) {
    fail("the address of the models' heap is taken");
  }
  std::ostream nowhere{nullptr};
  rl::test_params options;
  options.iteration_count = runs;
  options.execution_depth_limit = ~0U;
  options.output_stream = options.progress_stream = &nowhere;
  const rl::test_result_e result =
      rl::run_test<suite, rl::random_scheduler<most_threads>>(options, nowhere, false);
  if (result != rl::test_result_success) fail(rl::test_result_str(result));
}

bool in_model() { return run.in_model; }

outcome perform(operation step) {
  if (!run.in_model) {
    const std::uint64_t found = latest(step);
    const bool stores = step.what != verb::load && (!compares(step) || found == step.expected);
    if (stores) write_back(step, apply(step, found));
    return {found, stores};
  }
  const inside_checker scope;
  run.edit(step);
  if (choose(run.patience) == 0) let_others_run();
  if (run.stalls && choose(64) == 0) stall();
  if (run.step_count == most_steps) fail("livelock");
  step_taken& taken = run.steps[run.step_count++] = {current_thread(), step, {}};
  taken.result = simulate(step);
  const outcome result = taken.result;
  // So that another thread can also act between this and a plain access that follows it.
  if (result.stored && choose(2 * run.patience) == 0) let_others_run();
  return result;
}

// A location is known by its first byte, so overlapping accesses of unlike sizes may go unnoticed.
void access(const volatile void* address, std::size_t size, bool writes, const void* code) {
  if (!run.in_model || address == &errno) return;  // The simulated threads share one errno.
  const inside_checker scope;
  const auto first = reinterpret_cast<std::uintptr_t>(address);
  for (std::size_t at = 0; at < size; at += sizeof(void*)) touch(locate(first + at), writes, code);
  if (size > sizeof(void*)) touch_known(first, size, writes, code);
}

void* allocate(std::size_t size, std::size_t alignment) {
  const auto round_up = [](std::size_t n, std::size_t unit) {
    return (n + unit - 1) / unit * unit;
  };
  const std::size_t offset = round_up(run.heap_used, alignment);
  run.heap_used = offset + round_up(size + 1, granule);
  if (run.heap_used > heap_size) fail("the model allocates too much");
  run.block_size[offset / granule] = run.heap_used - offset;
  return reinterpret_cast<void*>(heap_start + offset);
}

bool release(void* memory, const void* code) {
  const std::size_t offset = reinterpret_cast<std::uintptr_t>(memory) - heap_start;
  if (offset >= heap_size) return false;
  if (!run.in_model) return true;
  const inside_checker scope;
  const std::size_t size = run.block_size[offset / granule];
  if (run.freed[offset / granule]) fail("memory freed twice", code);
  touch_known(heap_start + offset, size, true, code);
  std::fill_n(&run.freed[offset / granule], size / granule, true);
  return true;
}

int start_thread(void* (*body)(void*), void* argument) {
  const inside_checker scope;
  if (run.thread_count == most_threads - 1) return -1;
  started_thread& thread = run.threads.at(static_cast<std::size_t>(run.thread_count));
  thread = {body, argument, rl::ctx().create_thread(thread_main, &thread)};
  return run.thread_count++;
}

void allow_new_threads(bool allowed) { run.new_threads_allowed = allowed; }
bool new_threads_allowed() { return run.new_threads_allowed; }

void join_thread(int thread) {
  const inside_checker scope;
  run.threads.at(static_cast<std::size_t>(thread)).handle->wait(false, false, RL_INFO);
}

int current_thread() { return rl::is_ctx() ? rl::ctx().current_thread() : 0; }

void yield() {
  const inside_checker scope;
  let_others_run();
}

void dawdle() {
  const inside_checker scope;
  stall();
}

unsigned choose(unsigned count) { return rl::rand(count); }

void expect(bool holds, const char* expectation, site at) {
  if (holds) return;
  std::array<char, 200> why{};
  std::snprintf(why.data(), why.size(), "%s:%u expects that %s", file_name(at.file), at.line,
                expectation);
  fail(why.data());
}

std::int64_t now() { return run.clock += 10'000; }

void allow_timeouts(bool allowed) { run.timeouts_allowed = allowed; }

void sleep_on(const void* word, std::uint32_t expected, std::uint32_t bits, std::int64_t until) {
  const inside_checker scope;
  let_others_run();
  if (*static_cast<const std::uint32_t*>(word) != expected) return;
  sleeper& self = run.sleepers.at(static_cast<std::size_t>(current_thread()));
  self = {word, bits};
  const bool timed = until >= 0 && run.timeouts_allowed;
  const rl::unpark_reason reason = rl::ctx().park_current_thread(timed, true, false, RL_INFO);
  self = {};
  leave_if_over();
  if (reason == rl::unpark_reason_timeout) run.clock = std::max(run.clock, until);
}

void wake(const void* word, std::uint32_t bits) {
  const inside_checker scope;
  let_others_run();
  wake_sleepers(word, bits);
}

}  // namespace checker
