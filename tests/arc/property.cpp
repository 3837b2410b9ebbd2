#include <stdexcept>

#include "arc/probes.hpp"

namespace {
namespace property_test {

using namespace probes;

TEST_CASE("atomic_strong loads, stores and exchanges with exact counts") {
  std::string log;
  {
    arc::atomic_strong<named> property;
    CHECK(property.load() == nullptr);
    property.store(arc::make<named>(log, 'a'));
    CHECK(arc::retain_count(property.load()) == 2);
    auto old = property.exchange(arc::make<named>(log, 'b'));
    CHECK(arc::retain_count(old) == 1);
    old = nullptr;
    property = arc::make<named>(log, 'c');
    CHECK(log == "ab");
    const arc::strong<named> read = property;
    CHECK(read->name == 'c');
  }
  CHECK(log == "abc");
}

TEST_CASE("compare-exchange stores on a match and reports the current value otherwise") {
  const auto a = arc::make<plain>();
  const auto b = arc::make<plain>();
  arc::atomic_strong<plain> property{a};
  arc::strong<plain> expected = b;
  CHECK(!property.compare_exchange_strong(expected, nullptr));
  CHECK(expected == a);
  CHECK(arc::retain_count(a) == 3);
  CHECK(arc::retain_count(b) == 1);
  CHECK(property.compare_exchange_strong(expected, b));
  CHECK(property.load() == b);
  CHECK(arc::retain_count(a) == 2);
}

TEST_CASE("the destructor of a replaced value may use the same atomic_strong") {
  arc::atomic_strong<arc::object> property;
  const arc::id next = arc::make<plain>();
  std::vector<arc::id> seen;
  const auto look = [&](arc::object&) { seen.push_back(property.load()); };
  property.store(dying(look));
  property.store(next);
  arc::id stale = dying(look);
  CHECK(!property.compare_exchange_strong(stale, dying(look)));
  CHECK(seen == std::vector<arc::id>(3, next));
}

TEST_CASE("assigning empty braces to an atomic_strong releases its value") {
  std::string log;
  arc::atomic_strong<named> property = arc::make<named>(log, 'a');
  property = {};
  CHECK(log == "a");
}

TEST_CASE("changing the original does not change a copied property") {
  const auto text = arc::make<std::string>("before");
  arc::copied<std::string> property;
  CHECK(property == nullptr);
  property = text;
  *text = "after";
  CHECK(*property == "before");
  CHECK(arc::retain_count(text) == 1);
  const arc::strong<std::string> read = property;
  CHECK(read.get() == property.get());
  property = nullptr;
  CHECK(arc::retain_count(read) == 1);
}

struct shape : arc::object {
  virtual arc::strong<shape> copy() const = 0;
  virtual int corners() const = 0;
};
struct square : shape {
  arc::strong<shape> copy() const override { return arc::make<square>(); }
  int corners() const override { return 4; }
};

TEST_CASE("a copied property uses copy() when the type has one") {
  const auto original = arc::make<square>();
  const arc::copied<shape> property = original;
  CHECK(property->corners() == 4);
  CHECK(property.get() != original.get());
}

TEST_CASE("assigning one copied property to another stores a copy") {
  const arc::copied<plain> first = arc::make<plain>(1);
  arc::copied<plain> second;
  second = first;
  const std::vector<arc::copied<plain>> third(1, first);
  first->value = 2;
  CHECK(second->value == 1);
  CHECK(third[0]->value == 1);
}

TEST_CASE("a copy that throws leaves the copied property as it was") {
  struct fragile {
    explicit fragile(bool fail) : fails(fail) {}
    fragile(const fragile& other) : fails(other.fails) {
      if (fails) throw std::runtime_error("no");
    }
    bool fails;
  };
  arc::copied<fragile> property = arc::make<fragile>(false);
  const fragile* before = property.get();
  CHECK_THROWS_AS(property = arc::make<fragile>(true), std::runtime_error);
  CHECK(property.get() == before);
}

TEST_CASE("a copied property takes a copy() that returns a value, a base or id") {
  struct by_value {
    by_value copy() const { return {generation + 1}; }
    int generation;
  };
  struct as_id : plain {
    using plain::plain;
    arc::id copy() const {
      if (value < 0) return arc::make<plain>();
      return arc::make<as_id>(value + 1);
    }
  };
  CHECK(arc::copied<by_value>(by_value{1})->generation == 2);
  CHECK(arc::copied<square>(arc::make<square>())->corners() == 4);
  arc::copied<as_id> property = arc::make<as_id>(1);
  CHECK_THROWS_AS(property = arc::make<as_id>(-1), arc::usage_error);
  CHECK(property->value == 2);
}

}  // namespace property_test
}  // namespace
