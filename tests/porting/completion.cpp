// dispatch::completion.
#include "porting/probes.hpp"

namespace {
namespace completion_test {

using namespace probes;
using handler = arc::Block<void(int)>;

/// Leaves its handler with the caller.
task<int> parked_in(handler& kept, std::shared_ptr<void> held = {}) {
  return dispatch::completion<int>([&kept, held](const handler& done) { kept = done; });
}

TEST_CASE("a completion gives what its handler is called with, back on the queue") {
  scheduler clock;
  std::string log;
  handler kept;
  task<int> job = parked_in(kept);
  CHECK(kept == nullptr);
  report(std::move(job), queue::main(), log);
  queue::serial().sync([&] { kept(1); });
  CHECK(log.empty());
  clock.run_until_idle();
  CHECK(log == "1;");

  report(dispatch::completion<int>([](std::function<void(int)> done) { done(2); }), queue::main(),
         log);
  CHECK(log == "1;2;");
}

TEST_CASE("a completion may have no value, or a move-only one") {
  dispatch::completion([](auto done) { queue::global().async(done); }).get();
  auto owned = dispatch::completion<std::unique_ptr<int>>(
      [sent = std::make_unique<int>(4)](auto done) mutable { done(std::move(sent)); });
  CHECK(*owned.get() == 4);
}

template <class T>
concept completes_with =
    requires(void (&start)(arc::Block<void(T)>)) { dispatch::completion<T>(start); };

TEST_CASE("a result is never a reference to the temporary that a handler was called with") {
  static_assert(completes_with<std::string> && !completes_with<const std::string&>);
  const auto start = [](const std::function<void(const std::string&)>& done) { done("copied"); };
  CHECK(dispatch::completion<std::string>(start).get() == "copied");
  int target = 0;
  CHECK(&dispatch::completion<int&>([&](auto done) { done(target); }).get() == &target);
}

TEST_CASE("of two threads that call a handler at once, one wins and one is refused") {
  for (int round = 0; round < 100; ++round) {
    std::thread callers[2];
    std::atomic<int> refused{0};
    const auto start = [&](const handler& done) {
      for (int i = 0; i < 2; ++i) {
        callers[i] = std::thread([&refused, done, i] {
          if (mentions(refusal([&] { done(i + 1); }), "called twice")) refused += i + 1;
        });
      }
    };
    const int winner = dispatch::completion<int>(start).get();
    for (std::thread& each : callers) each.join();
    CHECK(winner + refused == 3);
  }
}

TEST_CASE("dropping the last copy of a handler uncalled is the task's usage_error") {
  scheduler clock;
  std::string log;
  handler kept;
  report(parked_in(kept), queue::main(), log);
  handler copy = kept;
  kept = nullptr;
  clock.run_until_idle();
  CHECK(log.empty());
  copy = nullptr;
  clock.run_until_idle();
  CHECK(log == "the handler of a dispatch::completion was dropped without being called;");
  CHECK(
      mentions(refusal([] { dispatch::completion<int>([](const handler&) {}).get(); }), "dropped"));
}

TEST_CASE("what start throws is the task's exception, and the handler then does nothing") {
  handler kept;
  const auto start = [&](const handler& done) {
    kept = done;
    boom();
  };
  CHECK(refusal<std::runtime_error>([&] { dispatch::completion<int>(start).get(); }) == "boom");
  kept(1);
  CHECK(mentions(refusal([&] { kept(1); }), "called twice"));
  CHECK(mentions(
      refusal([] { static_cast<void>(dispatch::completion<int>(arc::Block<void(handler)>())); }),
      "null"));
}

struct immovable_in_fact {
  immovable_in_fact() = default;
  immovable_in_fact(const immovable_in_fact& /*other*/) { boom(); }
};

TEST_CASE("a result that cannot be stored is the task's exception") {
  const auto start = [](auto done) { CHECK_NOTHROW(done(immovable_in_fact())); };
  CHECK(refusal<std::runtime_error>(
            [&] { dispatch::completion<immovable_in_fact>(start).get(); }) == "boom");
}

TEST_CASE("a handler that goes with its scheduler, or after it, frees the coroutine in silence") {
  const auto held = std::make_shared<int>();
  std::string log;
  handler outliving;
  {
    const scheduler clock;
    handler pending;
    report(parked_in(pending, held), queue::main(), log);
    queue::global().after(1h, [pending] { pending(1); });
    report(parked_in(outliving, held), queue::main(), log);
  }
  CHECK(held.use_count() == 2);
  outliving = nullptr;
  CHECK((held.use_count() == 1 && log.empty()));
}

}  // namespace completion_test
}  // namespace
