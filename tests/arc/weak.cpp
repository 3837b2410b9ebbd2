#include <algorithm>
#include <cstring>
#include <memory>
#include <new>
#include <type_traits>

#include "arc/probes.hpp"
#include "support/allocations.hpp"

namespace {
namespace weak_test {

using namespace probes;

static_assert(std::is_nothrow_move_constructible_v<arc::weak<plain>>);

TEST_CASE("any number of weak variables are null once the last strong reference has gone") {
  for (const std::size_t count : {1U, 2U, 3U, 9U, 10U, 100'000U}) {
    CAPTURE(count);
    std::vector<arc::weak<plain>> all(count);
    {
      const auto p = arc::make<plain>();
      for (auto& weak : all) weak = p;
      CHECK(std::all_of(all.begin(), all.end(), [&](auto& weak) { return weak.lock() == p; }));
      CHECK(arc::retain_count(p) == 1);
    }
    CHECK(std::all_of(all.begin(), all.end(), [](auto& weak) { return weak.expired(); }));
  }
}

TEST_CASE("a weak variable given a fresh temporary is null on the next line") {
  const arc::weak<plain> weak = arc::make<plain>();
  const arc::strong<plain> loaded = weak;
  CHECK(loaded == nullptr);
}

TEST_CASE("a retargeted weak variable is untouched by the death of its old object") {
  auto old = arc::make<plain>();
  const auto current = arc::make<plain>();
  arc::weak<plain> weak = old;
  weak = current;
  old = nullptr;
  CHECK(weak.lock() == current);
  weak.reset();
  CHECK(weak.expired());
}

TEST_CASE("the memory of a destroyed weak variable is untouched by the death of its object") {
  for (const std::size_t others : {0U, 3U, 40U}) {
    auto p = arc::make<plain>();
    const std::vector<arc::weak<plain>> rest(others, p);
    alignas(arc::weak<plain>) unsigned char bytes[sizeof(arc::weak<plain>)];
    auto* weak = new (bytes) arc::weak<plain>(p);
    unsigned char pattern[sizeof bytes];
    std::memcpy(pattern, bytes, sizeof bytes);
    std::destroy_at(weak);
    // The old bits again: a stale registration would take them for its own and null them.
    std::memcpy(bytes, pattern, sizeof bytes);
    p = nullptr;
    CHECK(std::memcmp(bytes, pattern, sizeof bytes) == 0);
  }
}

TEST_CASE("weak variables can be copied, moved, swapped and assigned to themselves") {
  auto a = arc::make<plain>();
  auto b = arc::make<plain>();
  arc::weak<plain> first = a;
  arc::weak<plain> second = b;
  auto& same = first;
  first = same;
  first = std::move(same);
  first.swap(same);
  CHECK(first.lock() == a);
  swap(first, second);
  const arc::weak<const plain> copy = first;
  const arc::weak<plain> moved = std::move(second);
  CHECK(copy.lock() == b);
  CHECK(moved.lock() == a);
  a = nullptr;
  CHECK(moved.expired());
  CHECK(first.lock() == b);
  b = nullptr;
  CHECK(first.expired());
  CHECK(copy.expired());
}

TEST_CASE("arrays and vectors of weak start null and survive growth and erasure") {
  const arc::weak<plain> array[2];
  CHECK(array[1].expired());
  std::vector<arc::strong<plain>> owners;
  std::vector<arc::weak<plain>> all;
  for (int i = 0; i < 200; ++i) {
    owners.push_back(arc::make<plain>(i));
    all.insert(all.begin(), owners.back());
  }
  std::erase_if(owners, [](const auto& p) { return p->value % 2 == 0; });
  CHECK(std::erase_if(all, [](const auto& weak) { return weak.expired(); }) == 100);
  std::reverse(all.begin(), all.end());
  for (std::size_t i = 0; i < all.size(); ++i) CHECK(all[i].lock() == owners[i]);
  owners.clear();
  CHECK(std::erase_if(all, [](const auto& weak) { return weak.expired(); }) == 100);
}

TEST_CASE("inside the destructor old weak references are null and new ones are formed null") {
  arc::weak<arc::object> before;
  arc::weak<arc::object> during;
  int checked = 0;
  const auto look = [&](arc::object& dead) {
    CHECK(before.expired());
    CHECK(before.lock() == nullptr);
    const arc::id held{&dead};
    during = held;
    CHECK(during.expired());
    CHECK(arc::weak<arc::object>(&dead).lock() == nullptr);
    ++checked;
  };
  dying(look).reset();
  arc::id p = dying(look);
  before = p;
  p = nullptr;
  CHECK(checked == 2);
  CHECK(during.expired());
}

TEST_CASE("a weak reference does not keep the object's memory") {
  struct large : arc::object {
    char bytes[1 << 20] = {};
  };
  const support::allocation_counter allocations;
  const arc::weak<large> weak = arc::make<large>();
  CHECK(allocations.live_bytes() < 10'000);
}

struct hooked : arc::object {
  bool allows_weak_reference() const override { return allowed; }
  bool retain_weak_reference() const override { return loads_left-- > 0; }
  bool allowed = true;
  mutable int loads_left = 3;
};

TEST_CASE("a retain_weak_reference that agrees three times gives three objects, then null") {
  const auto p = arc::make<hooked>();
  const arc::weak<hooked> weak = p;
  std::string loads;
  for (int i = 0; i < 5; ++i) loads += weak.lock() ? 'o' : '-';
  CHECK(loads == "ooo--");
  CHECK(arc::retain_count(p) == 1);
}

TEST_CASE("copying or moving a weak variable is not a load") {
  const auto p = arc::make<hooked>();
  arc::weak<hooked> weak = p;
  p->loads_left = 0;
  const arc::weak<hooked> copy = weak;
  const arc::weak<arc::object> upcast = weak;
  const arc::weak<hooked> moved = std::move(weak);
  p->loads_left = 3;
  CHECK(copy.lock() == p);
  CHECK(upcast.lock() == p);
  CHECK(moved.lock() == p);
}

TEST_CASE("an object that refuses weak references is named, and the variable keeps its value") {
  const auto willing = arc::make<hooked>();
  const auto refusing = arc::make<hooked>();
  refusing->allowed = false;
  arc::weak<arc::object> weak = willing;
  CHECK_THROWS_WITH_AS(weak = refusing, doctest::Contains("hooked"), arc::usage_error);
  CHECK_THROWS_AS(arc::weak<hooked>{refusing}, std::logic_error);
  CHECK(weak.lock() == willing);
  CHECK(arc::retain_count(refusing) == 1);
}

TEST_CASE("hooks that are private or inherited are still called") {
  class shy : public arc::object {
    bool allows_weak_reference() const override { return false; }
  };
  struct heir : hooked {};
  CHECK_THROWS_AS(arc::weak<shy>{arc::make<shy>()}, arc::usage_error);
  const auto p = arc::make<heir>();
  const arc::weak<arc::object> weak = p;
  p->loads_left = 0;
  CHECK(weak.lock() == nullptr);

  hooked local;
  const arc::weak<hooked> to_local{&local};
  local.loads_left = 0;
  CHECK(to_local.lock() == nullptr);
}

TEST_CASE("hooks may use weak references, associations and locks on their own object") {
  static const arc::association_key<int> key;
  struct busy : arc::object {
    bool allows_weak_reference() const override { return use_library(); }
    bool retain_weak_reference() const override { return use_library(); }
    bool use_library() const {
      if (std::exchange(inside, true)) return true;
      const arc::strong<const busy> held{this};
      const arc::synchronized lock{held};
      const arc::weak<const busy> weak = held;
      arc::set_associated(held, key, arc::get_associated(held, key).value_or(0) + 1);
      const bool alive = weak.lock() == held;
      inside = false;
      return alive;
    }
    mutable bool inside = false;
  };
  const auto p = arc::make<busy>();
  const arc::weak<busy> weak = p;
  CHECK(weak.lock() == p);
  CHECK(arc::get_associated(p, key) == 2);
}

TEST_CASE("a hook that drops the last owner and refuses the load destroys the object once") {
  struct leaving : named {
    using named::named;
    bool retain_weak_reference() const override {
      owner = nullptr;
      return false;
    }
    mutable arc::id owner;
  };
  std::string log;
  auto p = arc::make<leaving>(log, 'x');
  const arc::weak<leaving> weak = p;
  p->owner = p;
  p = nullptr;
  CHECK(weak.lock() == nullptr);
  CHECK(log == "x");
}

TEST_CASE("side tables give their memory back after a burst") {
  const support::allocation_counter allocations;
  SUBCASE("of weakly referenced objects") {
    std::vector<arc::strong<plain>> owners(50'000);
    std::vector<arc::weak<plain>> all(owners.size());
    for (std::size_t i = 0; i < all.size(); ++i) all[i] = owners[i] = arc::make<plain>();
    CHECK(allocations.live_bytes() > 2'000'000);
    owners.clear();
  }
  const auto survivor = arc::make<plain>();
  const arc::weak<plain> last = survivor;
  SUBCASE("of weak variables on an object that lives on") {
    const std::vector<arc::weak<plain>> all(100'000, survivor);
    CHECK(allocations.live_bytes() > 1'600'000);
  }
  CHECK(allocations.live_bytes() < 200'000);
  CHECK(last.lock() == survivor);
}

TEST_CASE("a variable of a virtual base keeps its type in each form of the table") {
  std::atomic<int> deaths{0};
  for (const std::size_t count : {1U, 2U, 4U, 5U, 40U}) {
    auto p = arc::make<file>(deaths);
    std::vector<arc::weak<readable>> readers;
    std::vector<arc::weak<writable>> writers;
    while (readers.size() < count) {
      readers.emplace_back(p);
      writers.emplace(writers.begin(), p);
    }
    const auto copies = writers;
    for (const auto& each : readers) CHECK(each.lock().get() == static_cast<readable*>(p.get()));
    for (const auto& each : copies) CHECK(each.lock().get() == static_cast<writable*>(p.get()));
    p = nullptr;
    CHECK(std::all_of(writers.begin(), writers.end(), [](auto& each) { return !each; }));
  }
}

TEST_CASE("a weak variable is equal to each pointer to its object, and to no other") {
  const auto p = arc::make<plain>();
  const auto text = arc::make<std::string>();
  const arc::weak<plain> weak = p;
  CHECK(weak == p.get());
  CHECK(arc::id(p) == weak);
  CHECK(weak != text);
  CHECK(arc::weak{text} == text);
  CHECK(arc::weak<plain>() == arc::strong<plain>());
}

TEST_CASE("every load asks the hook, and comparing or counting does not") {
  const arc::autorelease_pool pool;
  const auto p = arc::make<hooked>();
  const arc::weak<hooked> weak = p;
  p->loads_left = 0;
  CHECK(weak == p);
  CHECK(weak != nullptr);
  CHECK(arc::retain_count(weak) == 1);
  CHECK(p->loads_left == 0);
  CHECK(arc::unsafe_unretained<hooked>(weak) == nullptr);
  CHECK(arc::autoreleasing<hooked>(weak) == nullptr);
  CHECK(arc::bridge(weak) == nullptr);
  CHECK(p->loads_left == -3);
}

}  // namespace weak_test
}  // namespace
