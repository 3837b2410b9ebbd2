// The test support itself: a check that cannot fail would make every other folder worthless.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <future>
#include <new>
#include <stdexcept>
#include <thread>

#include "support/allocations.hpp"
#include "support/child.hpp"
#include "support/test.hpp"

namespace {
namespace support_test {

[[noreturn]] void die(const char* message) {
  std::fputs(message, stderr);
  std::abort();
}

TEST_CASE("each child runs its own body, whatever the case's name holds: *, ? and \\") {
  CHECK_ABORTS_WITH("first", die("first"));
  const auto result = support::in_child([] {
    std::fputs("second", stdout);
    std::exit(7);
  });
  CHECK(!result.aborted);
  CHECK(result.exit_code == 7);
  CHECK(result.output == "second");
  SUBCASE("nested") { CHECK_IN_FRESH_PROCESS(CHECK_ABORTS_WITH("third", die("third"))); }
  SUBCASE("after another subcase") { CHECK_ABORTS_WITH("fourth", die("fourth")); }
}

TEST_CASE("a child's changes stay in the child") {
  int value = 1;
  CHECK_IN_FRESH_PROCESS(CHECK(++value == 2));
  CHECK(value == 1);
}

TEST_SUITE("meant to fail" * doctest::expected_failures(1) * doctest::no_output()) {
  TEST_CASE("a failed check in a child") { CHECK_IN_FRESH_PROCESS(CHECK(std::abs(-1) == 2)); }
  TEST_CASE("a failed check before an abort") {
    CHECK_ABORTS_WITH("cause", CHECK(std::abs(-1) == 2); die("cause"));
  }
  TEST_CASE("an exception in a child") { CHECK_IN_FRESH_PROCESS(throw std::runtime_error{"x"}); }
  TEST_CASE("a child that exits with an error") { CHECK_IN_FRESH_PROCESS(std::exit(1)); }
  TEST_CASE("a child that does not abort") { CHECK_ABORTS_WITH("cause", std::puts("cause")); }
  TEST_CASE("an abort that does not name the cause") { CHECK_ABORTS_WITH("cause", die("other")); }
}

TEST_CASE("every form of new is counted, and every form of delete gives the bytes back") {
  constexpr std::align_val_t wide{256};
  const support::allocation_counter counter;
  void* const plain = operator new(100);
  void* const array = operator new[](100, std::nothrow);
  void* const aligned = operator new(100, wide);
  void* const aligned_array = operator new[](100, wide, std::nothrow);
  const auto misalignment = reinterpret_cast<std::uintptr_t>(aligned) % 256;
  const auto held = counter.live_bytes();
  operator delete(plain);
  operator delete[](array);
  operator delete(aligned, wide);
  operator delete[](aligned_array, wide);
  const auto count = counter.count();
  CHECK(counter.live_bytes() == 0);
  CHECK(count == 4);
  CHECK(held >= 400);
  CHECK(misalignment == 0);
}

TEST_CASE("only the chosen allocation fails") {
  const support::fail_allocation guard{1};
  operator delete(operator new(1));
  const bool fired_early = guard.fired();
  CHECK_THROWS_AS(operator delete(operator new(1)), std::bad_alloc);
  CHECK(!fired_early);
  CHECK(guard.fired());
  CHECK_NOTHROW(operator delete(operator new(1)));
}

TEST_CASE("another thread's allocations do not fail") {
  std::promise<void> armed;
  std::thread other{[ready = armed.get_future()] {
    ready.wait();
    operator delete(operator new(1));
  }};
  const support::fail_allocation guard{0};
  armed.set_value();
  other.join();
  CHECK(!guard.fired());
}

}  // namespace support_test
}  // namespace
