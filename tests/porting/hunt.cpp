// The weak collections, coroutines and destroy_on under testing::hunt.
#include "porting/probes.hpp"

namespace {
namespace hunt_test {

using namespace probes;
using blockarc::testing::hunt;

/// Whether two tasks that each look an object up, and make it if it is missing, get the same one.
bool share_one_object(scheduler& clock, bool locking) {
  arc::weak_value_map<int, arc::object> cache;
  const arc::id guard = locking ? arc::make<arc::object>() : nullptr;
  arc::id results[2];
  for (arc::id& result : results) {
    queue::global().async([&] {
      const arc::synchronized lock{guard};
      result = cache.get(1);
      if (!result) cache.set(1, result = arc::make<arc::object>());
    });
  }
  clock.run_until_idle();
  return results[0] == results[1];
}

TEST_CASE("hunt switches tasks between two calls of a collection, and never inside one") {
  CHECK(hunt(100, [](scheduler& clock) { return share_one_object(clock, true); }).passed());
  if (!scheduler::has_separate_stacks) return;
  CHECK_FALSE(hunt(100, [](scheduler& clock) { return share_one_object(clock, false); }).passed());
}

void answer_later(const arc::Block<void(int)>& done) {
  queue::global().after(1ms, [done] { done(4); });
}

task<int> gather(queue home) {
  co_await home;
  const auto [a, b, c] = co_await dispatch::when_all(
      value_on(queue::global(), 1), value_after(1s, 2), dispatch::completion<int>(answer_later));
  co_return home.is_current() ? a + b + c : -1;
}

TEST_CASE("hunt finds no fault in coroutines and destroy_on") {
  const auto result = hunt(100, [](scheduler& clock) {
    const queue home = queue::serial();
    bool died_at_home = false;
    {
      const auto object = arc::make<mortal>([&] { died_at_home = home.is_current(); });
      dispatch::destroy_on(object, home);
      queue::global().async([watcher = arc::weak{object}] { static_cast<void>(watcher.lock()); });
      queue::global().async([object] {});
    }
    const int sum = gather(home).get();
    clock.run_until_idle();
    return sum == 7 && died_at_home;
  });
  CHECK_MESSAGE(result.passed(), result.summary());
}

}  // namespace hunt_test
}  // namespace
