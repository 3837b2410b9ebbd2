// dispatch::destroy_on.
#include "porting/probes.hpp"

#if BLOCKARC_DETAIL_POSIX
#include <sys/wait.h>
#include <unistd.h>
#endif

namespace {
namespace destroy_on_test {

using namespace probes;

/// An object that says where it died.
arc::strong<mortal> bound_to(const queue& q, std::string& log) {
  auto made = arc::make<mortal>([q, &log] { log += q.is_current() ? "there;" : "elsewhere;"; });
  dispatch::destroy_on(made, q);
  return made;
}

TEST_CASE("the destructor waits for its queue, but weak references do not") {
  const queue q = queue::serial();
  std::string log;
  auto object = bound_to(q, log);
  const arc::weak<mortal> watcher = object;
  q.suspend();
  {
    const support::fail_allocation failure{0};
    object = nullptr;
    CHECK_FALSE(failure.fired());
  }
  CHECK((watcher.expired() && watcher.lock() == nullptr && log.empty()));
  q.resume();
  CHECK(q.sync([&] { return log; }) == "there;");
}

TEST_CASE("it runs at once on that queue, under it, and on the main thread for the main queue") {
  const queue q = queue::serial();
  std::string log;
  q.sync([&] { bound_to(q, log); });
  queue::serial("under", q).sync([&] { bound_to(q, log); });
  bound_to(queue::main(), log);
  CHECK(log == "there;there;there;");

  on_new_thread([&] { bound_to(queue::main(), log); });
  CHECK(dispatch::drain_main() == 1);
  CHECK(log == "there;there;there;there;");
}

struct self_binding : arc::object {
  self_binding(const queue& q, std::string& text, bool fail) : home(q), log(text) {
    dispatch::destroy_on(this, q);
    if (fail) boom();
  }
  ~self_binding() override {
    log += home.is_current() && arc::strong{this} ? "self;" : "elsewhere;";
  }

  queue home;
  std::string& log;
};

TEST_CASE(
    "it takes `this`, boxed values and blocks; associations follow; a later call replaces it") {
  scheduler clock;
  const queue q = queue::serial();
  std::string log;
  const auto will = [&](const char* name) {
    return on_destruction([&, name] { log += q.is_current() ? name : "elsewhere;"; });
  };
  {
    static const arc::association_key<std::shared_ptr<void>> key;
    arc::set_associated(arc::make<self_binding>(q, log, false), key, will("association;"));
    CHECK_THROWS(static_cast<void>(arc::make<self_binding>(q, log, true)));
  }
  {
    const auto boxed = arc::make<std::shared_ptr<void>>(will("box;"));
    dispatch::destroy_on(boxed, queue::serial());
    dispatch::destroy_on(boxed, q);
  }
  dispatch::destroy_on(arc::Block<void()>([held = will("block;")] {}), q);
  dispatch::destroy_on(nullptr, q);
  CHECK(log.empty());
  clock.run_until_idle();
  CHECK(log == "self;association;box;block;");
}

TEST_CASE(
    "the object keeps its queue alive, but not suspended, and a dying scheduler destroys it") {
  int deaths = 0;
  {
    scheduler clock;
    arc::id object = arc::make<mortal>([&] { ++deaths; });
    {
      const queue q = queue::serial();
      q.suspend();
      dispatch::destroy_on(object, q);
    }
    object = nullptr;
    clock.run_until_idle();
    CHECK(deaths == 1);
    dispatch::destroy_on(arc::make<mortal>([&] { ++deaths; }), queue::global());
    CHECK(deaths == 1);
  }
  CHECK(deaths == 2);
}

TEST_CASE("whichever thread is last, racing with weak loads, it runs there once") {
  const queue q = queue::serial();
  const dispatch::group g;
  std::string log;
  std::string expected;
  for (int round = 0; round < 300; ++round) {
    const auto object = bound_to(q, log);
    g.async(queue::global(), [object] {});
    g.async(queue::global(), [watcher = arc::weak{object}] { static_cast<void>(watcher.lock()); });
    expected += "there;";
  }
  g.wait();
  CHECK(q.sync([&] { return log; }) == expected);
}

struct chain_link : arc::object {
  chain_link(const queue& q, arc::id rest, int& count)
      : home(q), next(std::move(rest)), deaths(count) {
    dispatch::destroy_on(this, q);
  }
  ~chain_link() override { deaths += home.is_current() ? 1 : 0; }

  queue home;
  arc::id next;
  int& deaths;
};

TEST_CASE("a destructor that is put off for lack of stack still runs on its queue") {
  constexpr int length = 60'000;
  const queue q = queue::serial();
  int deaths = 0;
  arc::id chain;
  for (int i = 0; i < length; ++i) chain = arc::make<chain_link>(q, std::move(chain), deaths);
  // What is put off waits for this outer destructor, which has left the queue by then.
  arc::make<mortal>([&] { q.sync([&] { chain = nullptr; }); }).reset();
  CHECK(q.sync([&] { return deaths; }) == length);
}

TEST_CASE("a destroy_on that cannot allocate leaves the object as it was") {
  const queue q = queue::serial();
  q.submit(nothing).get();
  with_each_allocation_failing([&](const auto& fails) {
    bool died_there = false;
    arc::id object = arc::make<mortal>([&] { died_there = q.is_current(); });
    const bool threw = fails([&] { dispatch::destroy_on(object, q); });
    object = nullptr;
    CHECK(q.sync([&] { return died_there; }) == !threw);
  });
}

#if BLOCKARC_DETAIL_POSIX
TEST_CASE("in a forked child, which cannot use the queue, it runs at once") {
  CHECK_IN_FRESH_PROCESS({
    const queue q = queue::serial("under main", queue::main());
    std::string log;
    auto object = bound_to(q, log);
    const pid_t child = fork();
    if (child == 0) {
      object = nullptr;
      _exit(log == "elsewhere;" ? 0 : 1);
    }
    int status = -1;
    CHECK((waitpid(child, &status, 0) == child && status == 0));
    object = nullptr;
    dispatch::drain_main();
    CHECK(log == "there;");
  });
}
#endif

}  // namespace destroy_on_test
}  // namespace
