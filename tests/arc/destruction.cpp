
#include "arc/probes.hpp"
#include "arc/small_stack.hpp"

namespace {
namespace destruction_test {

using namespace probes;

TEST_CASE("the last release runs the destructor on its own thread before it returns") {
  std::thread::id destroyed_on;
  arc::id p = dying([&](arc::object&) { destroyed_on = std::this_thread::get_id(); });
  on_new_thread([&] {
    p = nullptr;
    CHECK(destroyed_on == std::this_thread::get_id());
  });
}

TEST_CASE("a shallow release inside a destructor is finished before it returns") {
  std::string log;
  dying([&](arc::object&) {
    arc::make<named>(log, 'i').reset();
    log += 'o';
  }).reset();
  CHECK(log == "io");
}

TEST_CASE("a destructor may retain and release its own object") {
  int runs = 0;
  dying([&](arc::object& dead) {
    ++runs;
    {
      const arc::id held{&dead};
    }
    arc::retain(&dead);
    arc::release(&dead);
    const arc::autorelease_pool pool;
    arc::autorelease(arc::id{&dead});
  }).reset();
  CHECK(runs == 1);
}

struct link : arc::object {
  link(int& counter, arc::id rest) : deaths(&counter), next(std::move(rest)) {}
  ~link() override { ++*deaths; }
  int* deaths;
  arc::id next;
};

TEST_CASE("a list of a million nodes is freed on a small stack") {
  int deaths = 0;
  arc::id head;
  for (int i = 0; i < 1'000'000; ++i) head = arc::make<link>(deaths, std::move(head));
  on_small_stack([&] {
    head = nullptr;
    CHECK(deaths == 1'000'000);
  });
}

TEST_CASE("long chains through boxes, associations, properties and pools fit a small stack") {
  static const arc::association_key<arc::id> key;
  struct atomic_link : arc::object {
    arc::atomic_strong<arc::object> next;
  };
  std::atomic<int> deaths{0};
  arc::id head = arc::make<counted>(deaths);
  const auto grow = [&](arc::id (*prepend)(arc::id)) {
    for (int i = 0; i < 10'000; ++i) head = prepend(std::move(head));
  };
  grow([](arc::id rest) -> arc::id { return arc::make<std::vector<arc::id>>(1U, rest); });
  grow([](arc::id rest) -> arc::id {
    auto owner = arc::make<plain>();
    arc::set_associated(owner, key, std::move(rest));
    return owner;
  });
  grow([](arc::id rest) -> arc::id {
    auto owner = arc::make<atomic_link>();
    owner->next.store(std::move(rest));
    return owner;
  });
  grow([](arc::id rest) {
    return dying([next = std::move(rest)](arc::object&) mutable {
      const arc::autorelease_pool pool;
      arc::autorelease(std::move(next));
    });
  });
  on_small_stack([&] {
    head = nullptr;
    CHECK(deaths == 1);
  });
}

TEST_CASE("a queued object reads null through weak references before its destructor runs") {
  struct watcher : arc::object {
    ~watcher() override {
      const arc::weak<watcher> weak = next;
      next = nullptr;
      if (!weak.expired() || weak.lock()) ++*resurrected;
    }
    arc::strong<watcher> next;
    int* resurrected = nullptr;
  };
  int resurrected = 0;
  arc::strong<watcher> head;
  for (int i = 0; i < 2'000; ++i) {
    auto front = arc::make<watcher>();
    front->resurrected = &resurrected;
    front->next = std::exchange(head, front);
  }
  head = nullptr;
  CHECK(resurrected == 0);
}

TEST_CASE("an owner's memory is freed only after the queued destructors of what it owned") {
  struct branch : arc::object {
    explicit branch(int& counter) : deaths(&counter) {}
    ~branch() override {
      // Counting touches the owner's memory, which a sanitizer reports if it has been freed.
      const arc::id held = owner;
      ++*deaths;
    }
    int* deaths;
    arc::unsafe_unretained<arc::object> owner;
    arc::strong<branch> leaf;
    arc::strong<branch> next;
  };
  int deaths = 0;
  auto root = arc::make<branch>(deaths);
  branch* last = root.get();
  for (int i = 0; i < 2'000; ++i) {
    last->leaf = arc::make<branch>(deaths);
    last->next = arc::make<branch>(deaths);
    last->leaf->owner = last->next->owner = arc::id{last};
    last = last->next.get();
  }
  root = nullptr;
  CHECK(deaths == 4'001);
}

TEST_CASE("what a queued destructor attaches to its dead owner is released with that owner") {
  static const arc::association_key<arc::id> key;
  struct tagger : arc::object {
    explicit tagger(std::atomic<int>& counter) : deaths(&counter) {}
    ~tagger() override { arc::set_associated(owner, key, arc::make<counted>(*deaths)); }
    std::atomic<int>* deaths;
    arc::unsafe_unretained<tagger> owner;
    arc::strong<tagger> next;
  };
  std::atomic<int> deaths{0};
  auto head = arc::make<tagger>(deaths);
  for (int i = 0; i < 500; ++i) {
    auto front = arc::make<tagger>(deaths);
    head->owner = front;
    front->next = std::exchange(head, front);
  }
  head = nullptr;
  CHECK(deaths == 501);
}

}  // namespace destruction_test
}  // namespace
