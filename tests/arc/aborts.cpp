#include <optional>
#include <stdexcept>

#include "arc/probes.hpp"
#include "support/child.hpp"

namespace {
namespace aborts_test {

using namespace probes;

TEST_CASE("closing a pool out of order aborts") {
  CHECK_ABORTS_WITH("out of order", {
    std::optional<arc::autorelease_pool> outer(std::in_place);
    const arc::autorelease_pool inner;
    outer.reset();
  });
}

TEST_CASE("closing a pool on another thread aborts") {
  CHECK_ABORTS_WITH("another thread", {
    std::optional<arc::autorelease_pool> pool(std::in_place);
    on_new_thread([&] { pool.reset(); });
  });
  CHECK_ABORTS_WITH("another thread", {
    std::optional<arc::autorelease_pool> pool;
    on_new_thread([&] { pool.emplace(); });
    on_new_thread([&] { pool.reset(); });
  });
}

TEST_CASE("ending a synchronized scope on another thread aborts") {
  CHECK_ABORTS_WITH("another thread", {
    std::optional<arc::synchronized> lock(std::in_place, arc::make<plain>());
    on_new_thread([&] { lock.reset(); });
  });
}

TEST_CASE("releasing more than was retained aborts") {
  CHECK_ABORTS_WITH("blockarc: over-release", {
    plain local;
    arc::release(&local);
  });
  CHECK_ABORTS_WITH("blockarc: over-release",
                    dying([](arc::object& dead) { arc::release(&dead); }).reset());
}

TEST_CASE("a stack or member object that dies while strongly referenced aborts") {
  struct owner : arc::object {
    plain member;
  };
  CHECK_ABORTS_WITH("destroyed while", {
    arc::id held;
    plain local;
    held = arc::id{&local};
  });
  CHECK_ABORTS_WITH("destroyed while", { const arc::id held{&arc::make<owner>()->member}; });
}

TEST_CASE("a constructor that throws after handing out a strong reference aborts") {
  struct failing : arc::object {
    explicit failing(arc::id& held) {
      held = arc::id{this};
      throw std::runtime_error("no");
    }
  };
  CHECK_ABORTS_WITH("destroyed while", {
    arc::id held;
    CHECK_THROWS((void)arc::make<failing>(held));
  });
}

TEST_CASE("a reference that a destructor leaves behind aborts") {
  CHECK_ABORTS_WITH("destroyed while", {
    arc::id held;
    dying([&](arc::object& dead) { held = arc::id{&dead}; }).reset();
  });
}

}  // namespace aborts_test
}  // namespace
