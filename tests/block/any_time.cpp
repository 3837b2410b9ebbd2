#include <cstdio>
#include <cstdlib>

#include "arc/probes.hpp"
#include "blockarc/block.hpp"
#include "support/child.hpp"

namespace {
namespace any_time_test {

using namespace probes;

/// True if everything behaved. It uses no assertion macro, since doctest may not be running.
bool exercise_blocks() {
  const arc::byref<int> total = 0;
  const arc::Block<int()> global = [] { return 1; };
  arc::weak_block<void()> weak;
  {
    const arc::Block<void()> heap = arc::stack_block{[=] { *total += global(); }};
    weak = heap;
    weak.lock()();
  }
  return *total == 1 && weak.expired();
}

const bool worked_before_main = exercise_blocks();

TEST_CASE("blocks work before main") { CHECK(worked_before_main); }

TEST_CASE("blocks work in static destructors, even ones first made after that static") {
  struct last_words {
    ~last_words() {
      if (exercise_blocks() && global() + heap() == 3) std::puts("worked at exit");
    }
    arc::Block<int()> global;
    arc::Block<int()> heap;
  };
  const auto outcome = support::in_child([] {
    static last_words words;
    words.global = [] { return 1; };
    words.heap = [n = 2] { return n; };
    std::exit(0);
  });
  CHECK(outcome.exit_code == 0);
  CHECK(contains(outcome.output, "worked at exit"));
}

TEST_CASE("blocks and byrefs work in thread_local destructors") {
  struct finally {
    ~finally() { action(); }
    arc::Block<void()> action;
  };
  const arc::byref<bool> worked = false;
  on_new_thread([worked] {
    thread_local finally at_exit;
    at_exit.action = [worked] { worked = exercise_blocks(); };
  });
  CHECK(*worked);
}

}  // namespace any_time_test
}  // namespace
