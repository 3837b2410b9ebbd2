// A seeded mix of every operation, on more threads than cores, yielding at the racy points.
//
// BLOCKARC_STRESS_SECONDS sets the length, and BLOCKARC_TEST_SEED the first seed. A seed fixes the
// operations and the size of the pool, but not how the system interleaves the threads.
#include "stress/world.hpp"

#include <random>
#include <string>
#include <thread>

namespace stress {

void maybe_yield() noexcept {
  static constinit thread_local std::uint32_t state = 0;
  state = state * 1664525U + 1013904223U;
  if (state >> 26 == 0) std::this_thread::yield();
  if (state >> 20 == 1) std::this_thread::sleep_for(std::chrono::microseconds{200});
}

void act(actor& who) {
  const unsigned area = who.roll.below(32);
  const auto operations = area == 0   ? io_operations()
                          : area < 12 ? ownership_operations()
                                      : dispatch_operations();
  if (!operations.empty()) who.roll.pick(operations)(who);
}

namespace {
namespace rounds {

std::uint64_t setting(const char* name, std::uint64_t otherwise) {
  const char* text = std::getenv(name);
  return text != nullptr ? std::strtoull(text, nullptr, 10) : otherwise;
}

const std::chrono::seconds length{setting("BLOCKARC_STRESS_SECONDS", 3)};

void run_round(world& shared, dice roll) {
  for (lane& each : shared.lanes) {
    each.serial = roll.one_in(2);
    each.queue =
        each.serial ? dispatch::queue::serial("serial") : dispatch::queue::concurrent("concurrent");
  }
  std::vector<std::thread> threads;
  for (unsigned count = 2 * std::thread::hardware_concurrency() + 4; count != 0; --count) {
    threads.emplace_back([who = actor{shared, dice{roll.next()}, 0}]() mutable {
      for (int step = 0; step < 100; ++step) act(who);
    });
  }
  for (std::thread& each : threads) each.join();
  require(shared.outstanding.wait_for(std::chrono::seconds{50}), "all accepted work finishes");
  require(shared.owed.get() == 0, "each task runs exactly once");
  require(shared.turn.try_wait() && !shared.turn.try_wait(), "the semaphore ends as it began");
}

TEST_CASE("a random mix of all operations keeps every promise" *
          doctest::timeout(static_cast<double>(length.count()) + 60)) {
  const std::uint64_t first = setting("BLOCKARC_TEST_SEED", std::random_device{}());
  constexpr dispatch::options pools[] = {{1, 0}, {2, 0}, {8, 0}, {2, 3}};
  const dispatch::options limits = pools[first % std::size(pools)];
  dispatch::configure(limits);
  std::printf("seed %s, width %u, max_threads %u\n", std::to_string(first).c_str(),
              unsigned{limits.width}, unsigned{limits.max_threads});
  std::fflush(stdout);

  std::uint64_t rounds = 0;
  std::thread driver{[&] {
    const auto end = std::chrono::steady_clock::now() + length;
    do {
      {
        world shared;
        run_round(shared, dice{first + rounds++});
      }
      require(live_nodes.get() == 0, "every object dies");
    } while (std::chrono::steady_clock::now() < end);
    dispatch::stop_main();
  }};
  dispatch::run_main();
  driver.join();
  std::printf("%s rounds\n", std::to_string(rounds).c_str());
  CHECK(live_nodes.get() == 0);
}

}  // namespace rounds
}  // namespace
}  // namespace stress
