#include <array>
#include <memory>
#include <set>
#include <sstream>
#include <stdexcept>
#include <type_traits>
#include <unordered_set>

#include "arc/probes.hpp"
#include "support/allocations.hpp"

namespace {
namespace strong_test {

using namespace probes;

static_assert(sizeof(arc::object) <= 16);
static_assert(std::has_virtual_destructor_v<arc::object>);
static_assert(std::is_same_v<arc::id, arc::strong<arc::object>>);
static_assert(sizeof(arc::strong<plain>) == sizeof(void*));
static_assert(sizeof(arc::strong<readable>) == sizeof(void*));
static_assert(sizeof(arc::strong<std::string>) == sizeof(void*));
static_assert(sizeof(arc::weak<readable>) == sizeof(void*));
static_assert(sizeof(arc::unsafe_unretained<readable>) == sizeof(void*));
static_assert(sizeof(arc::autoreleasing<readable>) == sizeof(void*));
static_assert(std::is_nothrow_move_constructible_v<arc::strong<plain>>);
static_assert(std::is_nothrow_copy_assignable_v<arc::strong<plain>>);
static_assert(!std::is_convertible_v<arc::strong<plain>, bool>);
static_assert(!std::is_convertible_v<arc::strong<const plain>, arc::strong<plain>>);
static_assert(!std::is_convertible_v<arc::id, arc::strong<plain>>);

TEST_CASE("every pointer kind starts as null") {
  const arc::strong<plain> strong;
  const arc::weak<plain> weak;
  const arc::unsafe_unretained<plain> unretained;
  const arc::autoreleasing<plain> pooled;
  CHECK(strong == nullptr);
  CHECK(strong.get() == nullptr);
  CHECK(!strong);
  CHECK(weak.expired());
  CHECK(unretained == nullptr);
  CHECK(pooled == nullptr);
  CHECK(arc::retain_count(strong) == 0);
}

TEST_CASE("a new object has count 1, which only strong and autoreleasing copies raise") {
  const auto p = arc::make<plain>(4);
  CHECK(p->value == 4);
  CHECK(&*p == p.get());
  CHECK(arc::retain_count(p) == 1);
  const arc::weak<plain> weak = p;
  const arc::unsafe_unretained<plain> unretained = p;
  CHECK(arc::retain_count(p) == 1);
  {
    const arc::autorelease_pool pool;
    const arc::autoreleasing<plain> pooled = p;
    CHECK(pooled.get() == unretained.get());
    CHECK(arc::retain_count(p) == 2);
  }
  CHECK(arc::retain_count(p) == 1);
}

TEST_CASE("assignment destroys the old value at once and shares the new one") {
  std::string log;
  auto a = arc::make<named>(log, 'A');
  auto b = arc::make<named>(log, 'B');
  arc::strong<named> c;
  a = b;
  CHECK(log == "A");
  c = a;
  CHECK(arc::retain_count(c) == 3);
  b = nullptr;
  a = nullptr;
  CHECK(log == "A");
  c = nullptr;
  CHECK(log == "AB");
}

struct node : named {
  using named::named;
  arc::strong<node> next;
  arc::weak<node> back;
};

TEST_CASE("assignment retains the new value before it releases the old one that owns it") {
  std::string log;
  auto head = arc::make<node>(log, 'a');
  head->next = arc::make<node>(log, 'b');
  head->next->next = arc::make<node>(log, 'c');
  head = head->next;
  CHECK(log == "a");
  head = std::move(head->next);
  CHECK(log == "ab");
  CHECK(arc::retain_count(head) == 1);
}

TEST_CASE("the old value's destructor finds the new value already stored") {
  const arc::id replacement = arc::make<plain>();
  arc::id variable;
  std::vector<arc::object*> seen;
  const auto look = [&](arc::object&) { seen.push_back(variable.get()); };
  variable = dying(look);
  variable = replacement;
  variable = dying(look);
  variable.reset();
  CHECK(seen == std::vector<arc::object*>{replacement.get(), nullptr});
}

TEST_CASE("moving, swapping and assigning to itself leave the counts alone") {
  auto a = arc::make<plain>(1);
  auto b = arc::make<plain>(2);
  auto& same = a;
  a = same;
  a = std::move(same);
  a.swap(b);
  CHECK(a->value == 2);
  swap(a, b);
  CHECK(a->value == 1);
  const arc::id moved = std::move(a);
  CHECK(same == nullptr);
  CHECK(arc::retain_count(moved) == 1);
  CHECK(arc::retain_count(b) == 1);
}

TEST_CASE("objects in a strong cycle leak, and die when either edge is weak") {
  std::string log;
  auto a = arc::make<node>(log, 'a');
  auto b = arc::make<node>(log, 'b');
  const arc::weak<node> watch = a;
  SUBCASE("two strong edges") {
    a->next = b;
    b->next = a;
    a = b = nullptr;
    CHECK(log.empty());
    watch.lock()->next = nullptr;
    CHECK(log == "ba");
  }
  SUBCASE("an object that holds itself") {
    a->next = a;
    a = b = nullptr;
    CHECK(log == "b");
    watch.lock()->next = nullptr;
    CHECK(log == "ba");
  }
  SUBCASE("the second edge is weak") {
    a->next = b;
    b->back = a;
    b = nullptr;
    CHECK(log.empty());
    a = nullptr;
    CHECK(log == "ba");  // The member `next` dies before the base that writes the log.
  }
  SUBCASE("the first edge is weak") {
    a->back = b;
    b->next = a;
    a = b = nullptr;
    CHECK(log == "ba");
  }
}

TEST_CASE("arrays and vectors of strong start null, survive growth and release each element") {
  std::string log;
  {
    arc::strong<named> array[3];
    for (const auto& element : array) CHECK(element == nullptr);
    array[0] = arc::make<named>(log, 'a');
    array[2] = arc::make<named>(log, 'c');
  }
  CHECK(log == "ca");

  std::atomic<int> deaths{0};
  std::vector<arc::strong<counted>> all(2);
  CHECK(all[1] == nullptr);
  all.clear();
  while (all.size() < 100) all.push_back(arc::make<counted>(deaths));
  for (const auto& element : all) CHECK(arc::retain_count(element) == 1);
  CHECK(deaths == 0);
  all.clear();
  CHECK(deaths == 100);
}

TEST_CASE("strong pointers compare, hash and print by identity") {
  const auto a = arc::make<plain>();
  const auto b = arc::make<plain>();
  const arc::strong<const plain> constant = a;
  const arc::id any = a;
  CHECK(a == constant);
  CHECK(any == a);
  CHECK(a != b);
  CHECK(nullptr != a);
  CHECK(a == a.get());
  CHECK((a < b) != (b < a));
  CHECK(a <= constant);
  CHECK(a > nullptr);
  CHECK(std::set<arc::id>{a, b, any}.size() == 2);
  CHECK(std::unordered_set<arc::strong<const plain>>{a, b, constant}.size() == 2);

  std::ostringstream ours;
  std::ostringstream raw;
  ours << a;
  raw << a.get();
  CHECK(ours.str() == raw.str());
}

TEST_CASE("a shared_ptr made from a strong holds one reference") {
  std::string log;
  auto p = arc::make<named>(log, 'a');
  std::shared_ptr<named> shared = p;
  std::shared_ptr<named> copy = shared;
  const std::weak_ptr<named> observer = shared;
  CHECK(shared.get() == p.get());
  CHECK(arc::retain_count(p) == 2);
  p = nullptr;
  shared = nullptr;
  CHECK(log.empty());
  copy = nullptr;
  CHECK(log == "a");
  CHECK(observer.expired());

  const std::shared_ptr<named> from_null = p;
  CHECK(from_null.use_count() == 0);
  const std::shared_ptr<const std::string> text = arc::make<std::string>("boxed");
  CHECK(*text == "boxed");
}

TEST_CASE("make allocates once") {
  struct large : arc::object {
    std::array<char, 100'000> bytes{};
  };
  const support::allocation_counter allocations;
  const auto derived = arc::make<large>();
  const auto boxed = arc::make<std::array<char, 100'000>>();
  CHECK(allocations.count() == 2);
  CHECK(derived->bytes.back() == boxed->back());
}

TEST_CASE("make aligns over-aligned objects and boxed values") {
  struct alignas(256) wide : arc::object {};
  struct alignas(32) narrow : arc::object {};
  struct alignas(128) value {
    int x = 0;
  };
  std::vector<arc::id> kept;
  for (int i = 0; i < 20; ++i) {
    const auto a = arc::make<wide>();
    const auto b = arc::make<narrow>();
    const auto c = arc::make<value>();
    CHECK(is_aligned(a.get(), 256));
    CHECK(is_aligned(b.get(), 32));
    CHECK(is_aligned(c.get(), 128));
    if (i % 2 == 0) kept.insert(kept.end(), {a, b, c});
  }
}

TEST_CASE("a constructor that throws destroys its finished members and passes the error on") {
  struct failing : arc::object {
    explicit failing(std::string& log) : member(arc::make<named>(log, 'm')) {
      throw std::runtime_error("no");
    }
    arc::id member;
  };
  std::string log;
  CHECK_THROWS_WITH((void)arc::make<failing>(log), "no");
  CHECK_THROWS_AS((void)arc::make<std::string>(std::string("short"), 9U), std::out_of_range);
  CHECK(log == "m");
}

}  // namespace strong_test
}  // namespace
