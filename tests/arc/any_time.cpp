#include <cstdio>
#include <cstdlib>

#include "arc/exercise.hpp"
#include "arc/probes.hpp"
#include "support/allocations.hpp"
#include "support/child.hpp"

namespace {
namespace any_time_test {

using namespace probes;

const bool worked_before_main = exercise_ownership();

TEST_CASE("ownership works before main") { CHECK(worked_before_main); }

TEST_CASE("ownership works in static destructors") {
  struct last_words {
    ~last_words() {
      held = nullptr;
      if (weak.expired() && exercise_ownership()) std::puts("worked at exit");
    }
    arc::id held;
    arc::weak<arc::object> weak;
  };
  const auto outcome = support::in_child([] {
    static last_words words;
    words.weak = words.held = arc::make<plain>();
    arc::autorelease(arc::make<plain>());
    std::exit(0);
  });
  CHECK(outcome.exit_code == 0);
  CHECK(contains(outcome.output, "worked at exit"));
}

struct at_thread_exit {
  ~at_thread_exit() {
    if (exercise_ownership()) *log += 'w';
    arc::autorelease(arc::make<named>(*log, 'p'));
  }
  std::string* log = nullptr;
};

TEST_CASE("ownership works in thread_local destructors, and what they autorelease is released") {
  std::string log;
  SUBCASE("constructed before the thread first uses the library") {
    on_new_thread([&] {
      thread_local at_thread_exit early;
      early.log = &log;
      CHECK(exercise_ownership());
    });
  }
  SUBCASE("constructed after the thread first uses the library") {
    on_new_thread([&] {
      CHECK(exercise_ownership());
      thread_local at_thread_exit late;
      late.log = &log;
    });
  }
  SUBCASE("that are the thread's first use of the library") {
    on_new_thread([&] {
      thread_local at_thread_exit only;
      only.log = &log;
    });
  }
  CHECK(log == "wp");
}

TEST_CASE("a thread_local pool is drained at thread exit") {
  std::string log;
  on_new_thread([&] {
    thread_local const arc::autorelease_pool pool;
    arc::autorelease(arc::make<named>(log, 'a'));
  });
  CHECK(log == "a");
}

TEST_CASE("a thread that exits leaves no memory behind") {
  const auto work = [] {
    thread_local std::vector<arc::id> kept;
    kept.resize(100);
    for (auto& p : kept) p = arc::autorelease(arc::make<plain>());
    for (int i = 0; i < 100; ++i) arc::make<double>().reset();
  };
  on_new_thread(work);
  const support::allocation_counter allocations;
  for (int i = 0; i < 10; ++i) on_new_thread(work);
  CHECK(allocations.live_bytes() == 0);
}

}  // namespace any_time_test
}  // namespace
