#include <functional>
#include <memory>
#include <type_traits>

#include "arc/probes.hpp"

namespace {
namespace send_test {

using namespace probes;

struct account : named {
  using named::named;
  int add(int amount) { return balance += amount; }
  const std::string& owner() const { return owner_name; }
  void take(std::unique_ptr<int> amount) { balance -= *amount; }
  int balance = 0;
  std::string owner_name = "a name too long for the small string buffer";
};

TEST_CASE("send invokes members and callables through every pointer kind") {
  std::string log;
  const arc::autorelease_pool pool;
  const auto p = arc::make<account>(log, 'a');
  CHECK(arc::send(p, &account::add, 1) == 1);
  CHECK(arc::send(arc::weak<account>(p), &account::add, 1) == 2);
  CHECK(arc::send(arc::unsafe_unretained<account>(p), &account::add, 1) == 3);
  CHECK(arc::send(arc::autorelease(p), &account::add, 1) == 4);
  CHECK(arc::send(p.get(), &account::add, 1) == 5);
  arc::send(p, &account::take, std::make_unique<int>(2));
  CHECK(arc::send(arc::strong<const account>(p), &account::balance) == 3);
  const auto times = [](account& a, int factor) { return a.balance * factor; };
  CHECK(arc::send(p, times, 2) == 6);
  CHECK(arc::send(arc::make<std::string>("four"), [](auto& s) { return s.size(); }) == 4);
}

TEST_CASE("send to null does nothing and returns a value-initialised result") {
  const arc::weak<account> null;
  CHECK(arc::send(null, &account::add, 1) == 0);
  CHECK(arc::send(null, &account::owner).empty());
  CHECK(arc::send(null.lock(), [](account& a) { return &a; }) == nullptr);
  arc::send(null, [](account&) { FAIL("called on null"); });
}

TEST_CASE("send keeps the object alive until it has copied the result") {
  std::string log;
  auto p = arc::make<account>(log, 'a');
  const auto drop = [&](account& a) -> const std::string& {
    p = nullptr;
    CHECK(log.empty());
    return a.owner();
  };
  static_assert(std::is_same_v<decltype(arc::send(p, drop)), std::string>);
  CHECK(arc::send(p, drop) == "a name too long for the small string buffer");
  CHECK(log == "a");
}

TEST_CASE("weakify calls its function only while the object lives") {
  std::string log;
  auto p = arc::make<account>(log, 'a');
  const std::function<int(int)> add = arc::weakify(p, &account::add);
  const auto count = arc::weakify(p.get(), [](account& a) { return arc::retain_count(&a); });
  CHECK(arc::retain_count(p) == 1);
  CHECK(add(2) == 2);
  CHECK(count() == 2);
  p = nullptr;
  CHECK(log == "a");
  CHECK(add(2) == 0);
  CHECK(count() == 0);
}

TEST_CASE("weakify takes mutable and move-only functions") {
  const auto p = arc::make<plain>(10);
  auto next = arc::weakify(arc::weak<plain>(p),
                           [n = std::make_unique<int>(0), calls = 0](plain& o) mutable {
                             *n += ++calls;
                             return o.value + *n;
                           });
  CHECK(next() == 11);
  auto moved = std::move(next);
  CHECK(moved() == 13);
}

TEST_CASE("weakify and send can pass the receiver as a strong pointer") {
  std::string log;
  auto p = arc::make<account>(log, 'a');
  arc::strong<account> kept;
  const auto keep = arc::weakify(p, [&](arc::strong<account> self, int amount) {
    kept = std::move(self);
    return kept->add(amount);
  });
  CHECK(keep(2) == 2);
  CHECK(kept == p);
  CHECK(arc::send(p, [](const arc::strong<const account>& self) { return self->balance; }) == 2);
  CHECK(arc::weakify(p, [](arc::id self) { return self; })() == p);
  CHECK(arc::weakify(p, [](auto& self) { return self.balance; })() == 2);

  const auto drop = arc::weakify(p, [&](arc::strong<account>&& self) -> const std::string& {
    const std::string& name = self->owner();
    self = p = kept = nullptr;
    CHECK(log.empty());
    return name;
  });
  CHECK(drop() == "a name too long for the small string buffer");
  CHECK(log == "a");
  CHECK(keep(2) == 0);
}

}  // namespace send_test
}  // namespace
