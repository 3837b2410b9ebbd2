#include <cstring>
#include <memory>
#include <set>
#include <span>
#include <string_view>

#if defined(__GLIBC__)
#include <sys/mman.h>
#include <ucontext.h>
#endif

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

// A sanitizer would have to be told of each switch.
#if defined(__GLIBC__) && !BLOCKARC_DETAIL_SANITIZED
constexpr std::size_t kibibyte = 1024;

/// Drops a list in a fiber whose stack is the upper half of `memory`, and checks the lower half.
void drop_in_fiber(std::span<char> memory, int length) {
  static arc::id head;
  int deaths = 0;
  for (int i = 0; i < length; ++i) head = arc::make<link>(deaths, std::move(head));
  const std::size_t size = memory.size() / 2;
  std::memset(memory.data(), 'u', size);
  ucontext_t caller{};
  ucontext_t fiber{};
  getcontext(&fiber);
  fiber.uc_stack.ss_sp = &memory[size];
  fiber.uc_stack.ss_size = size;
  fiber.uc_link = &caller;
  makecontext(&fiber, [] { head = nullptr; }, 0);
  swapcontext(&caller, &fiber);
  CHECK(deaths == length);
  CHECK(std::string_view(memory.data(), size).find_first_not_of('u') == std::string_view::npos);
}

TEST_CASE("a list of a million nodes is freed on a stack that the system does not know") {
  std::vector<char> memory(96 * kibibyte);
  drop_in_fiber(memory, 1'000'000);
}

TEST_CASE("destructors that are suspended in other fibers do not defer a release") {
  constexpr std::size_t count = 40;
  constexpr std::size_t size = 64 * kibibyte;
  static ucontext_t caller;
  static ucontext_t* running;
  static std::size_t finished_in_time;
  const auto body = [] {
    bool finished = false;
    dying([&finished](arc::object&) {
      swapcontext(running, &caller);
      finished = true;
    }).reset();
    if (finished) ++finished_in_time;
  };
  for (const bool upwards : {true, false}) {
    std::vector<char> memory(count * size);
    std::vector<ucontext_t> fibers(count);
    finished_in_time = 0;
    for (std::size_t i = 0; i < count; ++i) {
      running = &fibers[upwards ? i : count - 1 - i];
      getcontext(running);
      running->uc_stack.ss_sp = &memory[static_cast<std::size_t>(running - fibers.data()) * size];
      running->uc_stack.ss_size = size;
      running->uc_link = &caller;
      makecontext(running, body, 0);
      swapcontext(&caller, running);
    }
    REQUIRE(finished_in_time == 0);
    for (ucontext_t& each : fibers) swapcontext(&caller, &each);
    CHECK(finished_in_time == count);
  }
}

#ifdef __OPTIMIZE__
TEST_CASE("a list of small frames is freed in a fiber of 16 KiB") {
  std::vector<char> memory(32 * kibibyte);
  drop_in_fiber(memory, 10'000);
}
#endif

#if BLOCKARC_DETAIL_FINDS_INNER_STACKS
TEST_CASE("a long list is freed in a fiber whose stack is a local array") {
  const auto drop = [] {
    char memory[96 * kibibyte];
    drop_in_fiber(memory, 10'000);
  };
  drop();
  on_new_thread(drop);
}

TEST_CASE("a waiting fiber in a local array, guarded or not, takes no room from its thread") {
  constexpr std::size_t page = 4 * kibibyte;
  alignas(page) char memory[2 * page];
  ucontext_t fiber{};
  getcontext(&fiber);
  fiber.uc_stack.ss_sp = &memory[page];
  fiber.uc_stack.ss_size = page;
  makecontext(&fiber, [] {}, 0);
  for (const int guard : {PROT_NONE, PROT_READ | PROT_WRITE}) {
    REQUIRE(mprotect(memory, page, guard) == 0);
    int deaths = 0;
    int queued = 0;
    arc::id head;
    for (int i = 0; i < 500; ++i) {
      head = dying([&, i, next = std::move(head)](arc::object&) mutable {
        next = nullptr;
        if (deaths++ != i) ++queued;
      });
    }
    head = nullptr;
    CHECK(deaths == 500);
    CHECK(queued == 0);
  }
}
#endif
#endif

TEST_CASE("destructors with large frames fit a small stack") {
  int deaths = 0;
  arc::id head;
  for (int i = 0; i < 200; ++i) {
    head = dying([&, next = std::move(head)](arc::object&) mutable {
      volatile char buffer[8'000];
      buffer[0] = 1;
      next = nullptr;
      deaths += buffer[0];
    });
  }
  on_small_stack([&] { head = nullptr; });
  CHECK(deaths == 200);
}

TEST_CASE("while the stack has room, a deep child dies before its parent's members do") {
  struct node : arc::object {
    explicit node(int& counter) : orphans(&counter) {}
    ~node() override {
      if (parent != nullptr) parent->known.erase(this);
      child = nullptr;
      if (!known.empty()) ++*orphans;
    }
    int* orphans;
    node* parent = nullptr;
    std::set<node*> known;
    arc::strong<node> child;
  };
  int orphans = 0;
  auto root = arc::make<node>(orphans);
  node* last = root.get();
  for (int i = 0; i < 500; ++i, last = last->child.get()) {
    last->child = arc::make<node>(orphans);
    last->child->parent = last;
    last->known.insert(last->child.get());
  }
#if defined(__linux__) || defined(__APPLE__) || defined(_WIN32)
  root = nullptr;
  CHECK(orphans == 0);
#else
  for (; last != nullptr; last = last->parent) last->child = nullptr;  // No stack is known here.
#endif
}

TEST_CASE("the room for a recursion is what is left of a known stack, and else a budget") {
  using arc::detail::is_out_of_room;
  constexpr std::uintptr_t kib = 1024;
  constexpr std::uintptr_t top = 100'000 * kib;
  static_assert(!is_out_of_room({top, 1024 * kib}, top, top - 700 * kib));
  static_assert(is_out_of_room({top, 1024 * kib}, top - 790 * kib, top - 800 * kib));
  static_assert(!is_out_of_room({top, 64 * kib}, top, top - 30 * kib));
  static_assert(is_out_of_room({top, 64 * kib}, top, top - 34 * kib));
  for (const std::uintptr_t fiber : {top / 2, top * 2}) {
    CHECK(!is_out_of_room({top, 1024 * kib}, fiber, fiber - 20 * kib));
    CHECK(is_out_of_room({top, 1024 * kib}, fiber, fiber - 30 * kib));
  }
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
  for (int i = 0; i < 10'000; ++i) {
    auto front = arc::make<watcher>();
    front->resurrected = &resurrected;
    front->next = std::exchange(head, front);
  }
  on_small_stack([&] { head = nullptr; });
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
  for (int i = 0; i < 10'000; ++i) {
    last->leaf = arc::make<branch>(deaths);
    last->next = arc::make<branch>(deaths);
    last->leaf->owner = last->next->owner = arc::id{last};
    last = last->next.get();
  }
  on_small_stack([&] { root = nullptr; });
  CHECK(deaths == 20'001);
}

TEST_CASE("a buried object says where its allocation begins, and can still be counted") {
  namespace header = arc::detail::header;
  for (const std::uint64_t offset : {0U, 8U, (1U << 21U) - 8, 1U << 21U, 0x7FFFFFF8U}) {
    const std::uint64_t bits =
        header::as_dying(~std::uint64_t{0}) + header::burial_bits(offset) + 1000 * header::one;
    CHECK(header::burial_offset(bits) == offset);
    CHECK(header::count(header::unburied(bits)) == 1001);
  }
}

TEST_CASE("an object whose count overflows lives for ever") {
  namespace header = arc::detail::header;
  std::string log;
  auto owner = arc::make<named>(log, 'x');
  const arc::weak<named> observer = owner;
  // Getting here by retaining would take minutes.
  header::word& word = arc::detail::header_of(owner.get());
  word += (std::uint64_t{1} << 63U) - 2 * header::one;
  const std::vector<arc::strong<named>> more(3, owner);
  const std::uint64_t kept = word;
  for (int i = 0; i < 10; ++i) arc::release(owner);
  CHECK(word == kept);
  CHECK(observer.lock() == owner);
  CHECK(word == kept);
  CHECK(log.empty());
  word = kept % header::one + 4 * header::one;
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
  for (int i = 0; i < 10'000; ++i) {
    auto front = arc::make<tagger>(deaths);
    head->owner = front;
    front->next = std::exchange(head, front);
  }
  on_small_stack([&] { head = nullptr; });
  CHECK(deaths == 10'001);
}

}  // namespace destruction_test
}  // namespace
