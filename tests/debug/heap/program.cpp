// Cycles that only track_heap.hpp can see, and pointers that must not be taken for one.
#include <blockarc/blockarc.hpp>
#include <blockarc/debug/track_heap.hpp>
#include <blockarc/testing/scheduler.hpp>

#include <array>
#include <atomic>
#include <cstdint>
#include <deque>
#include <exception>
#include <functional>
#include <future>
#include <iostream>
#include <list>
#include <map>
#include <memory>
#include <sstream>
#include <string>
#include <thread>
#include <unordered_map>
#include <vector>

namespace arc = blockarc;
namespace debug = blockarc::debug;
namespace dispatch = blockarc::dispatch;

namespace {

using Action = arc::Block<void()>;

#ifdef __linux__
constexpr bool sees_variables = true;
#else
constexpr bool sees_variables = false;
#endif

int failures = 0;

void expect(bool holds, int line = __builtin_LINE()) {
  if (holds) return;
  ++failures;
  std::cout << "line " << line << " failed; the cycles are:\n" << debug::find_cycles();
}

void expect_cycles(std::size_t count, int line = __builtin_LINE()) {
  expect(debug::find_cycles().size() == count, line);
}

struct Registry {
  arc::id member;
};

struct Bus : arc::object {
  struct Impl {
    arc::weak<Bus> delegate;  // The library's table points here.
    Action action;
    std::vector<arc::id> children;
  };

  struct alignas(2 * sizeof(void*)) Aligned {
    arc::id member;
  };

  std::unique_ptr<Impl> impl = std::make_unique<Impl>();
  std::vector<Action> list;
  std::map<int, std::vector<Action>> table;
  std::unordered_map<int, Action> hashed;
  std::list<arc::id> linked;
  std::deque<arc::id> chunked;
  std::function<void()> function;
  std::vector<std::function<void()>> functions;
  std::shared_ptr<Registry> shared;
  std::unique_ptr<Registry> late;
  std::vector<std::unique_ptr<Registry>> entries;
  std::unique_ptr<Aligned[]> aligned;
};

struct Child : arc::object {
  const void* back = nullptr;
  arc::weak<Bus> parent;
  std::weak_ptr<Registry> watched;
  std::function<void()> function;
  Action action;
};

/// Too large to be kept inside a std::function.
auto large(const arc::id& held) {
  return [held, padding = std::string()] {};
}

/// Leaves no pointer in the caller's frame.
[[gnu::noinline]] void apart(const std::function<void()>& work) { work(); }

/// `plant` makes one cycle, which is found, is marked, and goes when the bus is emptied.
void finds(const std::function<void(const arc::strong<Bus>&)>& plant, int line = __builtin_LINE()) {
  const auto bus = arc::make<Bus>();
  apart([&] { plant(bus); });
  const auto found = debug::find_cycles();
  expect(found.size() == 1 && found[0].to_string().find("-[inferred]->") != std::string::npos,
         line);
  *bus = {};
  expect_cycles(0, line);
}

void cycles_are_found() {
  using bus = const arc::strong<Bus>&;
  finds([](bus b) { b->list.emplace_back([b] {}); });
  finds([](bus b) {
    for (int key = 0; key < 20; ++key) b->table[key];
    b->table[7].emplace_back([b] {});
  });
  finds([](bus b) {
    for (int key = 0; key < 20; ++key) b->hashed[key];
    b->hashed[7] = [b] {};
  });
  finds([](bus b) { b->linked = {nullptr, b, nullptr}; });
  finds([](bus b) { b->chunked.resize(500), b->chunked[300] = b; });
  finds([](bus b) { b->functions.emplace_back([b] {}); });
  finds([](bus b) { b->impl->action = [b] {}; });
  finds([](bus b) { b->impl->action = [b, self = b->impl.get()] {}; });
  finds([](bus b) {
    const auto child = arc::make<std::vector<std::function<void()>>>();
    child->emplace_back([self = b->impl.get()] {});
    b->impl->children = {child, b};
  });
  finds([](bus b) { b->impl->action = [all = std::vector<arc::id>{b}] {}; });
  finds([](bus b) {
    std::array<arc::weak<Bus>, 2> others{b, b};
    b->impl->delegate = b;
    others[0] = b;
    b->impl->action = [b] {};
  });
  finds([](bus b) {
    for (int each = 0; each < 2000; ++each) dispatch::queue::main().async([raw = b->impl.get()] {});
    dispatch::drain_main();
    b->impl->action = [b] {};
  });
  if (sees_variables) {
    finds([](bus b) { b->function = large(b); });
    finds([](bus b) { b->shared = std::make_shared<Registry>(Registry{b}); });
    finds([](bus b) { b->late = std::make_unique<Registry>(Registry{b}); });
    finds([](bus b) { b->entries.push_back(std::make_unique<Registry>(Registry{b})); });
    finds([](bus b) {
      b->aligned.reset(new Bus::Aligned[3]);
      b->aligned[1].member = b;
    });
    finds([](bus b) { b->impl->action = [state = std::make_shared<Registry>(Registry{b})] {}; });
  }

  const auto boxed = arc::make<std::vector<arc::id>>();
  boxed->emplace_back(boxed);
  const debug::cycle found = debug::find_cycles().at(0);
  expect(found.size() == 1 && found.objects()[0].inferred);
  const auto [type, location, size, address] = found.objects()[0];
  expect(type == found.objects()[0].type && location.empty() && size != 0 && address != nullptr);
  std::ostringstream picture;
  debug::write_dot(picture);
  expect(picture.str().find("style=dashed") != std::string::npos);
  boxed->clear();

  const arc::byref<std::vector<Action>> steps;
  steps->emplace_back([steps] {});
  expect_cycles(1);
  steps->clear();
}

void a_dead_word_on_the_stack_hides_nothing() {
#if defined(__linux__) && defined(__GLIBCXX__)
  const auto child = arc::make<Child>();
  std::function<void()> moved = large(child);
  child->function = std::move(moved);
  expect_cycles(1);
  child->function = nullptr;
#endif

  const auto bus = arc::make<Bus>();
  for (int key = 0; key < 5; ++key) {
    bus->table[key].emplace_back([bus] {});
    bus->hashed[key] = [bus] {};
    bus->linked.emplace_back(Action([bus] {}));
  }
  const auto in_tree = std::next(bus->table.begin(), 4);
  const auto in_chain = std::next(bus->hashed.begin(), 2);
  const auto in_list = std::next(bus->linked.begin(), 2);
  bus->impl->action = [bus] {};
  bus->chunked.emplace_back(Action([bus] {}));
  const void* volatile in_pimpl = bus->impl.get();
  const void* volatile in_chunk = &bus->chunked.front();
  expect_cycles(17);
  expect(in_pimpl != in_chunk);
  expect(in_tree->first == 4 && in_chain->second && *in_list);
  *bus = {};
}

void a_hook_is_not_an_inference() {
  struct Hooked : arc::object {
    void visit_references(debug::visitor& visit) const { visit(list); }
    std::vector<arc::id> list;
  };
  const auto hooked = arc::make<Hooked>();
  hooked->list.emplace_back(hooked);
  expect(debug::find_cycles().at(0).to_string() == "Hooked -> Hooked");
  hooked->list.clear();
}

void back_pointers_to_an_object_invent_nothing() {
  const auto bus = arc::make<Bus>();
  const auto child = arc::make<Child>();
  bus->impl->children.emplace_back(child);
  bus->linked.emplace_back(child);
  bus->late = std::make_unique<Registry>(Registry{child});
  bus->function = [raw = bus.get(), watched = arc::weak(bus)] {};
  child->parent = bus;
  for (const void* back :
       std::initializer_list<const void*>{bus.get(), bus->impl.get(), bus->impl->children.data(),
                                          &bus->linked.front(), bus->late.get()}) {
    child->back = back;
    expect_cycles(0);
  }
}

void back_pointers_to_a_variable_invent_nothing() {
  const auto older = std::make_unique<Registry>();
  const auto child = arc::make<Child>();
  older->member = child;
  child->back = older.get();
  expect_cycles(0);

  const auto parent = std::make_unique<Registry>(Registry{child});
  child->back = parent.get();
  expect_cycles(0);
  child->action = [raw = parent.get()] {};
  expect_cycles(0);
  child->function = [raw = parent.get()] {};
  expect_cycles(0);

  const auto family = std::make_unique<std::vector<arc::id>>(1U, child);
  child->back = family.get();
  expect_cycles(0);

  const auto listener = std::make_unique<Action>([child] {});
  child->back = listener.get();
  expect_cycles(0);

  const auto observers = arc::make<std::vector<const Registry*>>();
  const auto observer = std::make_unique<Registry>(Registry{observers});
  observers->push_back(observer.get());
  expect_cycles(0);

  const auto younger = std::make_shared<Registry>(Registry{child});
  child->watched = younger;
  expect_cycles(0);

  const std::vector<arc::id> list{child};
  child->back = list.data();
  expect_cycles(0);

  const auto cursor = arc::make<std::deque<arc::id>::const_iterator>();
  const std::deque<arc::id> line{cursor};
  *cursor = line.begin();
  expect_cycles(0);

  static std::unique_ptr<Registry> global;
  global = std::make_unique<Registry>(Registry{child});
  child->back = global.get();
  expect_cycles(0);
  global.reset();

  thread_local std::unique_ptr<Registry> own;
  apart([&] { child->back = (own = std::make_unique<Registry>(Registry{child})).get(); });
  expect_cycles(0);
  own.reset();

  child->function = large(child);
  const auto taken = std::move(child->function);
  expect_cycles(0);
}

void a_constructor_may_give_away_what_it_makes() {
  struct Session : arc::object {
    explicit Session(std::list<arc::id>& all) : place(all.emplace(all.end(), this)) {}
    explicit Session(Bus& bus) {
      bus.entries.push_back(std::make_unique<Registry>(Registry{this}));
      bus.late = std::make_unique<Registry>(Registry{this});
      entries = {bus.entries.back().get(), bus.late.get()};
    }
    std::list<arc::id>::iterator place;
    std::array<const Registry*, 2> entries{};
  };
  const auto bus = arc::make<Bus>();
  std::list<arc::id> local;
  const std::array sessions{arc::make<Session>(*bus), arc::make<Session>(bus->linked),
                            arc::make<Session>(local)};
  expect_cycles(0);
  bus->entries.reserve(100);
  expect_cycles(0);
}

void a_constructor_may_keep_only_a_weak_ptr() {
  struct Loader : arc::object {
    Loader(std::shared_ptr<Registry>& request, bool in_one_piece) {
      request = in_one_piece ? std::make_shared<Registry>() : std::make_unique<Registry>();
      request->member = arc::id(this);
      current = request;
    }
    std::weak_ptr<Registry> current;
  };
  for (const bool in_one_piece : {true, false}) {
    std::shared_ptr<Registry> local;
    const auto loader = arc::make<Loader>(local, in_one_piece);
    expect_cycles(0);

    Action owner;
    apart([&] {
      std::shared_ptr<Registry> request;
      const auto other = arc::make<Loader>(request, in_one_piece);
      owner = [request] {};
    });
    expect_cycles(0);

    std::exception_ptr unseen;
    apart([&] {
      std::shared_ptr<Registry> request;
      const auto other = arc::make<Loader>(request, in_one_piece);
      unseen = std::make_exception_ptr(request);
    });
    expect_cycles(0);
  }
}

void back_pointers_from_what_an_object_owns_hide_nothing() {
  using bus = const arc::strong<Bus>&;
  finds([](bus b) {
    b->late = std::make_unique<Registry>();
    b->late->member = Action([b, self = b->late.get()] {});
  });
  finds([](bus b) {
    const auto child = arc::make<Child>();
    b->linked.emplace_back(child);
    child->watched = b->shared = std::make_shared<Registry>(Registry{b});
  });

  struct Player : arc::object {
    struct Impl {
      dispatch::timer_source timer{dispatch::queue::main()};
      arc::id delegate;
    };
    std::shared_ptr<Impl> impl = std::make_shared<Impl>();
  };
  const auto player = arc::make<Player>();
  apart([&] { player->impl->timer.on_event([watched = std::weak_ptr(player->impl)] {}); });
  expect_cycles(0);
  apart([&] { player->impl->delegate = player; });
  expect_cycles(1);
  player->impl->delegate = nullptr;
}

void an_older_object_may_point_back() {
  const auto child = arc::make<Child>();
  const auto bus = arc::make<Bus>();
  apart([&] { child->back = (bus->late = std::make_unique<Registry>(Registry{child})).get(); });
  expect_cycles(0);
}

void a_removed_element_owns_nothing() {
  const auto list = arc::make<std::vector<std::shared_ptr<Registry>>>();
  const auto observer = std::make_shared<Registry>(Registry{list});
  list->push_back(observer);
  list->clear();
  expect_cycles(0);
#ifdef __GLIBCXX__
  const auto line = arc::make<std::deque<std::shared_ptr<Registry>>>();
  observer->member = line;
  *line = {observer, nullptr, observer};
  line->pop_front();
  line->pop_back();
  expect_cycles(0);
#endif
}

/// `start` runs the owner somewhere else, and `finish` waits for its end.
void owner_is_unseen(const std::function<void(const Action&)>& start, const Action& finish,
                     int line = __builtin_LINE()) {
  for (const bool handed_over : {false, true}) {
    const auto child = arc::make<Child>();
    std::unique_ptr<Registry> made_here;
    apart([&] { made_here = handed_over ? std::make_unique<Registry>() : nullptr; });
    std::promise<void> ready;
    std::promise<void> checked;
    start([&] {
      auto done = checked.get_future();
      const auto parent = handed_over ? std::move(made_here) : std::make_unique<Registry>();
      // A query cannot read this thread's registers.
      const void* const volatile in_memory = handed_over ? parent.get() : nullptr;
      parent->member = child;
      child->back = parent.get();
      const auto bus = arc::make<Bus>();
      bus->impl->action = [bus] {};
      bus->table[1].emplace_back([bus] {});
      ready.set_value();
      done.wait();
      expect(!handed_over || in_memory == parent.get());
      *bus = {};
    });
    ready.get_future().wait();
    expect_cycles(2, line);
    checked.set_value();
    finish();
  }
}

void an_owner_on_another_stack_is_respected() {
  std::thread other;
  owner_is_unseen([&](const Action& work) { other = std::thread(work); }, [&] { other.join(); });
  const dispatch::group all;
  owner_is_unseen([&](const Action& work) { all.async(dispatch::queue::global(), work); },
                  [&] { all.wait(); });
  const auto line = dispatch::queue::serial("line");
  owner_is_unseen([&](const Action& work) { line.after(std::chrono::seconds(0), work); },
                  [&] { line.sync([] {}); });
}

void an_owner_in_a_paused_task_is_respected() {
  if (!arc::testing::scheduler::has_separate_stacks) return;
  arc::testing::scheduler scheduler;
  const auto child = arc::make<Child>();
  const dispatch::semaphore checked{0};
  dispatch::queue::global().async([&] {
    const auto parent = std::make_unique<Registry>(Registry{child});
    child->back = parent.get();
    checked.wait();
  });
  scheduler.run_until_idle();
  expect_cycles(0);
  checked.signal();
  scheduler.run_until_idle();
}

void other_threads_hide_nothing() {
  const auto plant = [](const arc::strong<Bus>& b) {
    b->entries.push_back(std::make_unique<Registry>(Registry{b}));
  };
  const dispatch::group all;
  finds([&](const arc::strong<Bus>& b) {
    all.async(dispatch::queue::global(), [&] { plant(b); });
    all.wait();
  });
  finds([&](const arc::strong<Bus>& b) { std::thread(plant, b).join(); });

  const dispatch::semaphore ready{0};
  const dispatch::semaphore checked{0};
  const auto bystander = [&] {
    const auto own = std::make_unique<Registry>();
    ready.signal();
    checked.wait();
  };
  std::thread other(bystander);
  all.async(dispatch::queue::global(), bystander);
  ready.wait(), ready.wait();
  finds(plant);
  checked.signal(), checked.signal();
  other.join();
  all.wait();
}

void a_freed_block_is_not_inherited() {
  const auto child = arc::make<Child>();
  child->function = large(child);
  child->function = nullptr;
  const auto next = std::make_unique<Registry>(Registry{child});
  expect_cycles(0);
}

void the_librarys_memory_is_nobodys() {
  struct Worker : arc::object {
    dispatch::queue line = dispatch::queue::serial("line", dispatch::queue::main());
    dispatch::queue main = dispatch::queue::main();
  };
  const auto worker = arc::make<Worker>();
  worker->line.async([all = std::vector<arc::id>{worker}] {});
  dispatch::set_main_waker([worker] {});
  expect_cycles(0);
  worker->line.suspend();
  expect_cycles(1);
  worker->line.resume();
  dispatch::set_main_waker(nullptr);
  dispatch::drain_main();
}

void a_leak_is_traced_through_containers() {
  static std::vector<arc::id> everything;
  everything.emplace_back(arc::make<Bus>());
  const debug::leak_scope scope;
  arc::cast<Bus>(everything[0])->linked.emplace_back(arc::make<int>());
  expect(scope.leaks().at(0).held_by == std::vector<std::string>{"a static variable -> Bus"});
  const auto [type, count, size, location, file, line] = scope.leaks().at(0);
  expect(type == "int" && count == 1 && size != 0 && location.empty() && file.empty() && line == 0);
  everything.clear();
  const std::vector<arc::id> local{arc::make<int>()};
  expect(scope.leaks().at(0).held_by == std::vector<std::string>{"a local variable"});
}

void operator_new_keeps_its_promises() {
  struct alignas(256) Wide {
    arc::id member;
  };
  const auto holder = arc::make<std::vector<Wide>>(3U);
  expect(reinterpret_cast<std::uintptr_t>(holder->data()) % 256 == 0);
  (*holder)[2].member = holder;
  expect_cycles(1);
  holder->clear();

  static bool asked = false;
  std::set_new_handler([] { asked = true, std::set_new_handler(nullptr); });
  const volatile std::size_t too_much = SIZE_MAX - 8;
  expect(::operator new(too_much, std::nothrow) == nullptr&& asked);
}

void other_threads_may_go_on() {
  std::atomic<bool> stop{false};
  std::thread other([&] {
    for (const auto bus = arc::make<Bus>(); !stop; bus->table.clear()) {
      for (int key = 0; key < 20; ++key) bus->table[key].emplace_back([raw = bus.get()] {});
    }
  });
  for (int round = 0; round < 20; ++round) expect_cycles(0);
  stop = true;
  other.join();
}

}  // namespace

int main() {
  cycles_are_found();
  a_dead_word_on_the_stack_hides_nothing();
  a_hook_is_not_an_inference();
  back_pointers_to_an_object_invent_nothing();
  a_freed_block_is_not_inherited();
  the_librarys_memory_is_nobodys();
  operator_new_keeps_its_promises();
  other_threads_may_go_on();
  back_pointers_to_a_variable_invent_nothing();
  an_older_object_may_point_back();
  a_removed_element_owns_nothing();
  an_owner_on_another_stack_is_respected();
  an_owner_in_a_paused_task_is_respected();
  if (sees_variables) {
    other_threads_hide_nothing();
    a_constructor_may_give_away_what_it_makes();
    a_constructor_may_keep_only_a_weak_ptr();
    back_pointers_from_what_an_object_owns_hide_nothing();
    a_leak_is_traced_through_containers();
  }
  return failures == 0 ? 0 : 1;
}
