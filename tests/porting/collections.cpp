// weak_set, weak_key_map and weak_value_map.
#include <algorithm>
#include <map>
#include <random>

#include "porting/probes.hpp"

namespace {
namespace collections_test {

using namespace probes;

struct node : virtual arc::object {
  ~node() override {
    if (last_words) last_words(*this);
  }
  [[nodiscard]] bool allows_weak_reference() const override { return sociable; }
  [[nodiscard]] bool retain_weak_reference() const override { return !on_load || on_load(); }

  bool sociable = true;
  std::function<bool()> on_load;
  std::function<void(node&)> last_words;
  arc::weak_set<node> peers;  // Of a type that is still incomplete.
};

/// A key with few hashes, which runs `hook` whenever it is compared or destroyed.
struct name {
  name(int number) : value(number) { ++instances; }
  name(const name& other) : name(other.value) {}
  ~name() {
    --instances;
    run_hook();
  }
  bool operator==(const name& other) const { return run_hook(), value == other.value; }

  static void run_hook() {
    if (const action* pending = std::exchange(hook, nullptr)) (*pending)();
  }

  int value;
  static inline std::atomic<int> instances{0};
  static inline thread_local const action* hook = nullptr;
};

struct few_hashes {
  std::size_t operator()(const name& key) const { return static_cast<std::size_t>(key.value % 3); }
};

using nodes = std::vector<arc::strong<node>>;
using key_map = arc::weak_key_map<node, std::shared_ptr<void>>;
using value_map = arc::weak_value_map<name, node, few_hashes>;

struct all_three {
  void add(int key, const arc::strong<node>& object, const std::shared_ptr<void>& value = {}) {
    set.insert(object);
    by_key.set(object, value);
    by_value.set(key, object);
  }

  /// The size, if they agree on it.
  [[nodiscard]] int size() const {
    const std::size_t n = set.size();
    const bool agree = by_key.size() == n && by_value.size() == n && set.empty() == (n == 0) &&
                       by_key.empty() == (n == 0) && by_value.empty() == (n == 0);
    return agree ? static_cast<int>(n) : -1;
  }

  arc::weak_set<node> set;
  key_map by_key;
  value_map by_value;
};

constinit all_three early;
const bool works_before_main = [] {
  const auto object = arc::make<node>();
  early.add(1, object);
  const bool found = early.size() == 1;
  early = {};
  return found;
}();

TEST_CASE("the collections are constant-initialised, and can be moved") {
  CHECK(works_before_main);
  all_three first;
  const auto object = arc::make<node>();
  first.add(1, object);
  const all_three second = std::move(first);
  CHECK((second.size() == 1 && first.size() == 0));  // NOLINT(bugprone-use-after-move)
  CHECK(arc::retain_count(object) == 1);
}

TEST_CASE("the collections agree with a model under random operations") {
  constexpr unsigned seed = 17;
  CAPTURE(seed);
  std::mt19937 dice{seed};
  nodes objects(24);
  all_three all;
  nodes members;
  std::map<node*, std::shared_ptr<void>> values;
  std::map<int, node*> named;
  for (int step = 0; step < 4000; ++step) {
    arc::strong<node>& object = objects[dice() % objects.size()];
    if (!object) object = arc::make<node>();  // Often where a dead one was.
    const auto key = static_cast<int>(dice() % 16);
    const bool member = std::count(members.begin(), members.end(), object) != 0;
    REQUIRE(all.set.contains(object) == member);
    REQUIRE(all.by_key.get(object).has_value() == values.contains(object.get()));
    REQUIRE(all.by_value.get(key).get() == (named.contains(key) ? named[key] : nullptr));
    switch (dice() % 8) {
      case 0:
        REQUIRE(all.set.erase(object) == (std::erase(members, object) != 0));
        REQUIRE(all.by_key.erase(object) == (values.erase(object.get()) != 0));
        REQUIRE(all.by_value.erase(key) == (named.erase(key) != 0));
        break;
      case 1:
      case 2: {
        const std::weak_ptr<void> value = values[object.get()];
        values.erase(object.get());
        std::erase(members, object);
        std::erase_if(named, [&](const auto& each) { return each.second == object.get(); });
        object = nullptr;
        REQUIRE(value.expired());
        break;
      }
      case 3:
        REQUIRE((all.set.lock() == members && all.set.size() == members.size()));
        REQUIRE((all.by_key.size() == values.size() && all.by_value.size() == named.size()));
        break;
      default:
        REQUIRE(all.set.insert(object) == !member);
        if (!member) members.push_back(object);
        all.by_key.set(object, values[object.get()] = std::make_shared<int>());
        REQUIRE((all.by_key.get(object) == values[object.get()]));
        all.by_value.set(key, named[key] = object.get());
    }
  }
  all.set.clear();
  CHECK((all.set.empty() && all.set.lock().empty()));
}

TEST_CASE("null is in no collection, and erases from a weak_value_map") {
  all_three all;
  all.add(1, nullptr);
  CHECK((all.size() == 0 && !all.set.contains(nullptr) && !all.by_key.get(nullptr)));
  const auto object = arc::make<node>();
  all.add(1, object);
  CHECK((!all.set.erase(nullptr) && !all.by_key.erase(nullptr) && all.size() == 1));
  all.by_value.set(1, nullptr);
  CHECK(all.by_value.empty());
}

TEST_CASE("an object is gone at its last release, before its destructor has run") {
  scheduler clock;
  all_three all;
  std::string log;
  auto object = arc::make<node>();
  all.add(1, object, on_destruction([&] { log += "value;"; }));
  object->last_words = [&](node& self) {
    CHECK((!all.set.contains(&self) && !all.by_key.get(&self) && !all.by_value.get(1)));
    CHECK((!all.set.erase(&self) && !all.set.insert(&self)));
    all.add(1, &self);
    CHECK(all.size() == 0);
    log += "key;";
  };
  dispatch::destroy_on(object, queue::serial());
  object = nullptr;
  CHECK((all.size() == 0 && log.empty()));
  clock.run_until_idle();
  CHECK(log == "key;value;");
}

TEST_CASE("a new object at a dead one's address is a stranger") {
  all_three all;
  std::optional<node> place{std::in_place};
  all.add(1, &*place);
  place.emplace();
  CHECK((!all.set.contains(&*place) && !all.by_key.get(&*place) && !all.by_value.get(1)));
  all.add(1, &*place);
  CHECK(all.size() == 1);
}

TEST_CASE("boxed values work, and an object is the same through any pointer") {
  const auto text = arc::make<std::string>("boxed");
  const auto object = arc::make<node>();
  arc::weak_set<const arc::object> anything;
  CHECK((anything.insert(text) && anything.insert(object) && !anything.insert(arc::id(object))));
  CHECK(anything.contains(arc::weak{text}));
  arc::weak_value_map<std::string, const std::string> texts;
  texts.set("a", text);
  CHECK(*texts.get("a") == "boxed");
}

TEST_CASE("dead entries do not pile up, although nobody asks for them") {
  all_three all;
  nodes crowd(3000);
  const auto resident = arc::make<node>();
  const support::allocation_counter memory;
  arc::weak_value_map<int, node> numbered;
  const auto add = [&](int key, const arc::strong<node>& object) {
    all.add(key % 8, object);
    numbered.set(key, object);
  };
  int key = 0;
  add(key++, resident);
  for (auto& each : crowd) add(key++, each = arc::make<node>());
  const auto peak = memory.live_bytes();
  crowd.assign(crowd.size(), nullptr);
  for (int i = 0; i < 3000; ++i) add(key++, arc::make<node>());
  CHECK(memory.live_bytes() < peak / 8);
  CHECK(name::instances < 8);
}

TEST_CASE("a weak_key_map releases its values when it dies, and shares none with another") {
  const auto object = arc::make<node>();
  const auto value = std::make_shared<int>();
  key_map other;
  other.set(object, nullptr);
  {
    key_map map;
    map.set(object, value);
    CHECK((value.use_count() == 2 && other.get(object) == std::shared_ptr<void>()));
  }
  CHECK((value.use_count() == 1 && other.size() == 1));
}

TEST_CASE("hooks, comparisons and destructors may use the collection") {
  all_three all;
  const auto object = arc::make<node>();
  const auto other = arc::make<node>();
  int calls = 0;
  const action use = [&] {
    ++calls;
    all.add(3, other);
    all.by_value.erase(0);
  };
  all.add(0, object, on_destruction(use));
  all.by_key.set(object, on_destruction(use));
  all.by_key.erase(object);
  CHECK(calls == 2);

  // The entry at which the search stands is taken out, and the one that it wants is replaced.
  all.by_value.erase(3);
  all.by_value.set(0, object);
  all.by_value.set(3, object);
  name::hook = &use;
  CHECK(all.by_value.get(3) == other);
  CHECK(calls == 3);

  other->on_load = [&] { return all.size() == 100; };
  CHECK((all.set.lock() == nodes{object} && all.by_value.get(3) == nullptr));
}

TEST_CASE("an object that refuses weak references changes nothing") {
  all_three all;
  const auto object = arc::make<node>();
  const auto hermit = arc::make<node>();
  hermit->sociable = false;
  all.add(1, object);
  CHECK_THROWS_AS(all.set.insert(hermit), arc::usage_error);
  CHECK_THROWS_AS(all.by_key.set(hermit, nullptr), arc::usage_error);
  CHECK_THROWS_AS(all.by_value.set(1, hermit), arc::usage_error);
  CHECK((all.size() == 1 && all.by_value.get(1) == object));
}

TEST_CASE("a failed allocation changes nothing") {
  for (const std::size_t residents : {0U, 6U}) {
    with_each_allocation_failing([&](const auto& fails) {
      all_three all;
      nodes objects(residents);
      int key = 0;
      for (auto& each : objects) all.add(key++, each = arc::make<node>());
      const auto object = arc::make<node>();
      const auto value = std::make_shared<int>();
      std::size_t steps = 0;
      fails([&] {
        all.set.insert(object), ++steps;
        all.by_key.set(object, value), ++steps;
        all.by_value.set(key, object), ++steps;
        static_cast<void>(all.set.lock());
      });
      CHECK(all.set.size() == residents + (steps >= 1 ? 1 : 0));
      CHECK(all.by_key.size() == residents + (steps >= 2 ? 1 : 0));
      CHECK(value.use_count() == (steps >= 2 ? 2 : 1));
      CHECK(all.by_value.size() == residents + (steps >= 3 ? 1 : 0));
    });
  }
}

TEST_CASE("threads may share the collections while their objects die") {
  all_three all;
  const auto resident = arc::make<node>();
  const auto value = std::make_shared<int>();
  std::atomic<int> wrong{0};
  on_threads(4, [&](int thread) {
    for (int i = 0; i < 500; ++i) {
      const auto own = arc::make<node>();
      all.add(thread, own, value);
      all.add(100, resident);
      for (const auto& each : all.set.lock()) static_cast<void>(all.by_key.get(each));
      const bool right = all.set.contains(own) && all.by_key.get(own) == value &&
                         all.by_value.get(thread) == own && all.by_value.get(100) == resident;
      if (!right || (i % 3 == 0 && !(all.set.erase(own) && all.by_key.erase(own)))) ++wrong;
    }
  });
  CHECK((wrong == 0 && all.size() == 1 && value.use_count() == 1));
}

}  // namespace collections_test
}  // namespace
