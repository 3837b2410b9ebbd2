#include <sstream>
#include <stdexcept>

#include "arc/probes.hpp"
#include "support/allocations.hpp"

namespace {
namespace pool_test {

using namespace probes;

std::size_t pending() { return arc::autorelease_pool::pending(); }

TEST_CASE("each weak load into autoreleasing adds a pool entry, and one into strong adds none") {
  const auto p = arc::make<plain>();
  const arc::weak<plain> weak = p;
  const arc::autorelease_pool pool;
  const auto before = pending();
  for (int i = 0; i < 5; ++i) {
    const arc::autoreleasing<plain> loaded = weak;
    CHECK(loaded == p);
  }
  CHECK(pending() == before + 5);
  const arc::strong<plain> held = weak;
  CHECK(pending() == before + 5);
  CHECK(arc::retain_count(p) == 7);
}

TEST_CASE("null values and copies between autoreleasing variables add no entry") {
  const arc::autorelease_pool pool;
  const auto before = pending();
  CHECK(arc::autorelease(arc::id{}) == nullptr);
  const auto first = arc::autorelease(arc::make<plain>());
  arc::autoreleasing<plain> second;
  second = first;
  const arc::autoreleasing<arc::object> upcast = second;
  CHECK(pending() == before + 1);
  CHECK(arc::retain_count(upcast) == 1);
}

TEST_CASE("the innermost of three pools takes the object") {
  std::string log;
  {
    const arc::autorelease_pool outer;
    arc::autorelease(arc::make<named>(log, 'o'));
    {
      const arc::autorelease_pool middle;
      {
        const arc::autorelease_pool inner;
        arc::autorelease(arc::make<named>(log, 'i'));
        CHECK(log.empty());
      }
      CHECK(log == "i");
    }
    CHECK(log == "i");
  }
  CHECK(log == "io");
}

TEST_CASE("a pool inside a loop keeps the number of live objects flat") {
  std::atomic<int> deaths{0};
  for (int made = 0; made < 100; ++made) {
    const arc::autorelease_pool pool;
    arc::autorelease(arc::make<counted>(deaths));
    CHECK(deaths == made);
  }
}

TEST_CASE("a pool releases newest first, including what destructors add meanwhile") {
  std::string log;
  {
    const arc::autorelease_pool pool;
    arc::autorelease(arc::make<named>(log, 'a'));
    arc::autorelease(dying([&](arc::object&) {
      arc::autorelease(arc::make<named>(log, 'x'));
      {
        const arc::autorelease_pool nested;
        arc::autorelease(arc::make<named>(log, 'n'));
      }
      arc::autorelease(arc::make<named>(log, 'y'));
    }));
    arc::autorelease(arc::make<named>(log, 'b'));
  }
  CHECK(log == "bnyxa");
}

TEST_CASE("a destructor may add many entries to the pool that is releasing it") {
  std::atomic<int> deaths{0};
  {
    const arc::autorelease_pool pool;
    arc::autorelease(dying([&](arc::object&) {
      for (int i = 0; i < 5'000; ++i) arc::autorelease(arc::make<counted>(deaths));
    }));
  }
  CHECK(deaths == 5'000);
}

TEST_CASE("drain empties a pool and keeps it open") {
  std::string log;
  const arc::autorelease_pool outer;
  arc::autorelease(arc::make<named>(log, 'o'));
  {
    arc::autorelease_pool pool;
    arc::autorelease(arc::make<named>(log, 'a'));
    pool.drain();
    pool.drain();
    CHECK(log == "a");
    arc::autorelease(arc::make<named>(log, 'b'));
  }
  CHECK(log == "ab");
}

TEST_CASE("an exception closes the pools that it passes") {
  std::string log;
  const auto fail = [&] {
    const arc::autorelease_pool pool;
    arc::autorelease(arc::make<named>(log, 'a'));
    throw std::runtime_error("no");
  };
  CHECK_THROWS_AS(fail(), std::runtime_error);
  CHECK(log == "a");
}

TEST_CASE("pools are per thread, and with none open entries wait for thread exit") {
  std::string log;
  const arc::autorelease_pool pool;
  arc::autorelease(arc::make<plain>());
  on_new_thread([&] {
    CHECK(pending() == 0);
    arc::autorelease(arc::make<named>(log, 'a'));
    arc::autorelease(dying([&](arc::object&) { arc::autorelease(arc::make<named>(log, 'b')); }));
    {
      const arc::autorelease_pool unrelated;
    }
    CHECK(pending() == 2);
    CHECK(log.empty());
  });
  CHECK(log == "ba");
}

TEST_CASE("print lists the thread's entries by pool with their type names") {
  std::ostringstream stream;
  std::string log;
  on_new_thread([&] {
    const arc::autorelease_pool outer;
    arc::autorelease(arc::make<plain>());
    const arc::autorelease_pool inner;
    arc::autorelease(arc::make<named>(log, 'a'));
    arc::autorelease(arc::make<double>());
    arc::autorelease_pool::print(stream);
    CHECK(pending() == 3);
  });
  const std::string text = stream.str();
  CAPTURE(text);
  const auto first = text.find("probes::plain");
  const auto second = text.find("probes::named");
  REQUIRE(second != std::string::npos);
  REQUIRE(first < second);
  CHECK(contains(text.substr(first, second - first), "pool"));
  CHECK(contains(text.substr(second), "double"));
}

TEST_CASE("a pool gives its memory back after a burst") {
  const auto p = arc::make<plain>();
  arc::autorelease_pool pool;
  const support::allocation_counter allocations;
  for (int i = 0; i < 200'000; ++i) arc::autorelease(p);
  CHECK(arc::retain_count(p) == 200'001);
  CHECK(allocations.live_bytes() > 1'000'000);
  pool.drain();
  CHECK(arc::retain_count(p) == 1);
  CHECK(allocations.live_bytes() < 70'000);
}

bool attempt(std::string& log, bool fail, arc::autoreleasing<named>* error) {
  if (fail && error != nullptr) *error = arc::make<named>(log, 'e');
  return !fail;
}

TEST_CASE("an error returned through out outlives the pool around the call") {
  std::string log;
  arc::strong<named> error;
  {
    const arc::autorelease_pool pool;
    attempt(log, true, arc::out(error));
    CHECK(arc::retain_count(error) == 2);
  }
  CHECK(arc::retain_count(error) == 1);
  CHECK(log.empty());
}

TEST_CASE("out keeps the old value unless the callee stores another") {
  std::string log;
  auto error = arc::make<named>(log, 'o');
  const arc::autorelease_pool pool;
  attempt(log, false, arc::out(error));
  REQUIRE(error != nullptr);
  CHECK(arc::retain_count(error) == 1);
  attempt(log, true, arc::out(error));
  CHECK(log == "o");
  CHECK(error->name == 'e');
  [](arc::autoreleasing<named>* result) {
    CHECK((*result)->name == 'e');
    *result = nullptr;
  }(arc::out(error));
  CHECK(error == nullptr);
}

TEST_CASE("out writes back when the callee throws") {
  const arc::autorelease_pool pool;
  arc::strong<std::string> error;
  const auto fail = [](arc::autoreleasing<std::string>* result) {
    *result = arc::make<std::string>("why");
    throw std::runtime_error("no");
  };
  CHECK_THROWS_AS(fail(arc::out(error)), std::runtime_error);
  CHECK(*error == "why");
}

TEST_CASE("draining a pool that is not the thread's innermost is refused") {
  std::string log;
  arc::autorelease_pool outer;
  arc::autorelease(arc::make<named>(log, 'a'));
  const arc::autorelease_pool inner;
  CHECK_THROWS_WITH_AS(outer.drain(), doctest::Contains("out of order"), arc::usage_error);
  on_new_thread([&] {
    CHECK_THROWS_WITH_AS(outer.drain(), doctest::Contains("another thread"), arc::usage_error);
  });
  CHECK(log.empty());
}

}  // namespace pool_test
}  // namespace
