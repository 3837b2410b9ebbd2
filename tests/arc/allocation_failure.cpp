#include <memory>
#include <optional>

#include "arc/failing.hpp"
#include "arc/probes.hpp"
#include "arc/small_stack.hpp"

namespace {
namespace allocation_failure_test {

using namespace probes;

TEST_CASE("make that runs out of memory destroys what it had built") {
  struct alignas(64) owner : arc::object {
    explicit owner(const arc::id& shared) : held(shared), me(this), text(100, 'x') {}
    arc::id held;
    arc::weak<owner> me;
    std::string text;
  };
  with_each_allocation_failing([](attempt& attempt) {
    const arc::id shared = arc::make<plain>();
    arc::id result;
    const bool made = attempt([&] { result = arc::make<arc::id>(arc::make<owner>(shared)); });
    CHECK(made == (result != nullptr));
    CHECK(arc::retain_count(shared) == (made ? 2 : 1));
  });
}

TEST_CASE("a weak store that runs out of memory keeps the old value and the other variables") {
  with_each_allocation_failing([](attempt& attempt) {
    auto old = arc::make<plain>();
    auto target = arc::make<plain>();
    std::vector<arc::weak<plain>> all(70, old);
    std::size_t stored = 0;
    attempt([&] {
      for (; stored < all.size(); ++stored) all[stored] = target;
    });
    for (std::size_t i = 0; i < all.size(); ++i) {
      CHECK(all[i].lock() == (i < stored ? target : old));
    }
    CHECK(arc::retain_count(target) == 1);
    old = target = nullptr;
    for (const auto& weak : all) CHECK(weak.expired());
  });
}

TEST_CASE("a weak copy that runs out of memory changes neither variable") {
  with_each_allocation_failing([](attempt& attempt) {
    auto target = arc::make<plain>();
    const arc::weak<plain> source = target;
    std::vector<arc::weak<arc::object>> all;
    all.reserve(40);
    attempt([&] {
      while (all.size() < 40) all.emplace_back(source);
    });
    CHECK(source.lock() == target);
    for (const auto& weak : all) CHECK(weak.lock() == target);
    CHECK(arc::retain_count(target) == 1);
    target = nullptr;
    for (const auto& weak : all) CHECK(weak.expired());
  });
}

TEST_CASE("side tables that cannot grow or shrink lose no entry") {
  with_each_allocation_failing([](attempt& attempt) {
    std::vector<arc::strong<plain>> owners(600);
    std::vector<arc::weak<plain>> all(owners.size());
    for (auto& owner : owners) owner = arc::make<plain>();
    std::size_t formed = 0;
    std::size_t wrong = 0;
    attempt([&] {
      for (; formed < all.size(); ++formed) all[formed] = owners[formed];
      for (std::size_t i = 10; i < owners.size(); ++i) owners[i] = nullptr;
    });
    for (std::size_t i = 0; i < formed; ++i) wrong += all[i].lock() == owners[i] ? 0U : 1U;
    owners.clear();
    for (const auto& weak : all) wrong += weak.expired() ? 0U : 1U;
    CHECK(wrong == 0);
  });
}

TEST_CASE("moving a weak variable never runs out of memory") {
  const auto target = arc::make<plain>();
  std::vector<arc::weak<plain>> sources(50, target);
  std::vector<arc::weak<plain>> moved;
  moved.reserve(sources.size());
  attempt first{0};
  CHECK(first([&] {
    for (auto& source : sources) moved.push_back(std::move(source));
  }));
  CHECK(!first.fired());
  for (const auto& weak : moved) CHECK(weak.lock() == target);
}

TEST_CASE("autorelease that runs out of memory leaves the count and the pool balanced") {
  with_each_allocation_failing([](attempt& attempt) {
    const auto p = arc::make<plain>();
    std::optional<arc::autorelease_pool> pool;
    std::size_t added = 0;
    attempt([&] {
      pool.emplace();
      for (; added < 3'000; ++added) arc::autorelease(p);
    });
    CHECK(arc::autorelease_pool::pending() == added);
    CHECK(arc::retain_count(p) == added + 1);
    pool.reset();
    CHECK(arc::retain_count(p) == 1);
  });
}

TEST_CASE("autoreleasing a moved pointer that runs out of memory does not leak the object") {
  with_each_allocation_failing([](attempt& attempt) {
    std::string log;
    {
      const arc::autorelease_pool pool;
      auto p = arc::make<named>(log, 'a');
      attempt([&] { arc::autorelease(std::move(p)); });
    }
    CHECK(log == "a");
  });
}

TEST_CASE("set_associated that runs out of memory keeps the old value") {
  static const arc::association_key<arc::id> keys[12];
  with_each_allocation_failing([](attempt& attempt) {
    const arc::id old = arc::make<plain>();
    const arc::id value = arc::make<plain>();
    auto owner = arc::make<plain>();
    auto fresh = arc::make<plain>();
    arc::set_associated(owner, keys[0], old);
    std::size_t set = 0;
    const bool finished = attempt([&] {
      for (; set < 12; ++set) arc::set_associated(owner, keys[set], value);
      arc::set_associated(fresh, keys[0], value);
    });
    CHECK(arc::get_associated(owner, keys[0]).value() == (set == 0 ? old : value));
    CHECK(arc::get_associated(fresh, keys[0]).has_value() == finished);
    CHECK(arc::retain_count(value) == 1 + set + (finished ? 1 : 0));
    owner = fresh = nullptr;
    CHECK(arc::retain_count(value) == 1);
    CHECK(arc::retain_count(old) == 1);
  });
}

TEST_CASE("synchronized that runs out of memory leaves the object unlocked") {
  with_each_allocation_failing([](attempt& attempt) {
    const auto p = arc::make<plain>();
    attempt([&] { const arc::synchronized lock{p}; });
    on_new_thread([&] { const arc::synchronized lock{p}; });
    CHECK(arc::retain_count(p) == 1);
  });
}

TEST_CASE("a copied property that runs out of memory keeps its value") {
  with_each_allocation_failing([](attempt& attempt) {
    arc::copied<std::string> property = arc::make<std::string>("old");
    const auto text = arc::make<std::string>(100U, 'x');
    const bool stored = attempt([&] { property = text; });
    CHECK(*property == (stored ? *text : "old"));
  });
}

TEST_CASE("a conversion to shared_ptr that runs out of memory leaves the count alone") {
  with_each_allocation_failing([](attempt& attempt) {
    const auto p = arc::make<plain>();
    std::shared_ptr<plain> shared;
    const bool converted = attempt([&] { shared = p; });
    CHECK(arc::retain_count(p) == (converted ? 2 : 1));
  });
}

TEST_CASE("a conversion with enable_shared_from_this that runs out of memory can be repeated") {
  struct session : arc::object, std::enable_shared_from_this<session> {};
  with_each_allocation_failing([](attempt& attempt) {
    const auto p = arc::make<session>();
    std::shared_ptr<session> shared;
    const bool converted = attempt([&] { shared = p; });
    CHECK(arc::retain_count(p) == (converted ? 2 : 1));
    CHECK(std::shared_ptr<session>(p)->shared_from_this().get() == p);
  });
}

TEST_CASE("a deep chain is destroyed in full when memory runs out") {
  for (std::size_t n = 0; n < 4; ++n) {
    std::atomic<int> deaths{0};
    arc::id head = arc::make<counted>(deaths);
    for (int i = 0; i < 10'000; ++i) head = arc::make<arc::id>(std::move(head));
    on_small_stack([&] { CHECK(attempt{n}([&] { head = nullptr; })); });
    CHECK(deaths == 1);
  }
}

}  // namespace allocation_failure_test
}  // namespace
