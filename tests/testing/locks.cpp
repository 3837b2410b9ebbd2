// Code under test that takes locks.
#include <blockarc/arc.hpp>

#include <mutex>

#include "testing/probes.hpp"

namespace {
namespace locks_test {

using namespace probes;

struct Account : arc::object {};

TEST_CASE("by default a task may hold a mutex across calls that need not wait") {
  const auto result = testing::explore(40, [](scheduler& clock) {
    std::mutex mutex;
    const auto logger = queue::serial();
    int entered = 0;
    const auto work = [&] {
      const std::lock_guard lock{mutex};
      const int seen = entered;
      logger.sync([] {});
      dispatch::semaphore(1).wait();
      queue::global().apply(3, [](std::size_t) {});
      entered = seen + 1;
    };
    for (int count = 0; count < 3; ++count) queue::global().async(work);
    work();
    clock.run_until_idle();
    return entered == 4;
  });
  CHECK_MESSAGE(result.passed(), result.summary());
}

TEST_CASE("synchronized keeps other tasks out while its holder waits" * doctest::skip(one_stack)) {
  const auto account = arc::make<Account>();
  CHECK(orders_of([&](std::string& log) {
          for (const char letter : {'a', 'b', 'c'}) {
            queue::global().async([&, letter] {
              const arc::synchronized outer{account};
              log += letter;
              {
                const arc::synchronized again{account};
                queue::serial().sync([] {});
              }
              queue::global().after(1s, [] {}).wait();
              log += letter;
            });
          }
        }) == orders{"aabbcc", "aaccbb", "bbaacc", "bbccaa", "ccaabb", "ccbbaa"});
}

TEST_CASE("synchronized in opposite orders is a deadlock" * doctest::skip(one_stack)) {
  const auto first = arc::make<Account>();
  const auto second = arc::make<Account>();
  const auto transfer = [](const arc::id& from, const arc::id& to) {
    queue::global().async([=] {
      const arc::synchronized outer{from};
      queue::global().after(1s, [] {}).wait();
      const arc::synchronized inner{to};
    });
  };
  const auto result = testing::explore(1, [&] {
    transfer(first, second);
    transfer(second, first);
  });
  CHECK(result.reason.starts_with("deadlock"));
}

TEST_CASE("the condition of run_until may use synchronized") {
  const auto account = arc::make<Account>();
  for_each_seed([&](scheduler& clock) {
    bool done = false;
    queue::global().async([&] {
      const arc::synchronized lock{account};
      queue::global().after(1s, [] {}).wait();
      done = true;
    });
    clock.run_until([&] {
      const arc::synchronized lock{account};
      return done;
    });
    CHECK(done);
  });
}

TEST_CASE("a destructor that waits for synchronized survives the scheduler's end" *
          doctest::skip(one_stack)) {
  struct Member : arc::object {
    Member(arc::id of, bool& flag) : club(std::move(of)), left(flag) {}
    ~Member() override {
      const arc::synchronized lock{club};
      left = true;
    }
    arc::id club;
    bool& left;
  };
  const auto club = arc::make<Account>();
  bool left = false;
  {
    scheduler clock;
    queue::global().async([=] {
      const arc::synchronized lock{club};
      dispatch::semaphore(0).wait();
    });
    clock.run_until_idle();
    queue::global().async([&] { static_cast<void>(arc::make<Member>(club, left)); });
    clock.run_until_idle();
    CHECK(!left);
  }
  CHECK(left);
}

}  // namespace locks_test
}  // namespace
