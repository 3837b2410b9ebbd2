// Order, barriers, handles, and the kinds of callable that a queue takes.
#include "dispatch/probes.hpp"

#include <array>
#include <cstdint>
#include <future>
#include <set>
#include <unordered_set>

namespace {
namespace queue_test {

using namespace probes;

TEST_CASE("a serial queue runs eight tasks in order, one at a time") {
  const queue q = queue::serial("eight");
  std::string order;
  gauge inside;
  for (char c = '1'; c <= '8'; ++c) {
    q.async([&, c] {
      inside.pass();
      order += c;
    });
  }
  drain(q);
  CHECK(order == "12345678");
  CHECK(inside.peak() == 1);
}

TEST_CASE("a serial queue keeps the order of each of several producers") {
  const queue q = queue::serial();
  std::array<int, 4> next{};
  int misplaced = 0;
  on_threads(4, [&](int producer) {
    int& expected = next[static_cast<std::size_t>(producer)];
    for (int i = 0; i < 3000; ++i) q.async([&, i] { misplaced += expected++ != i ? 1 : 0; });
  });
  drain(q);
  CHECK(misplaced == 0);
  CHECK(next == std::array{3000, 3000, 3000, 3000});
}

TEST_CASE("two serial queues run at the same time, as do the tasks of a concurrent one") {
  const queue shared = queue::concurrent();
  const dispatch::group all;
  event together{5};
  for (const queue& q : {queue::serial(), queue::serial(), shared, shared, shared}) {
    all.async(q, [&] { together.meet(); });
  }
  CHECK(all.wait_for(30s));
}

TEST_CASE("work runs although its queue's last handle was dropped, and the queue is then freed") {
  static const dispatch::specific_key<std::shared_ptr<void>> key;
  for (const bool serial : {true, false}) {
    event dropped;
    event freed;
    bool ran = false;
    {
      const queue q = serial ? queue::serial() : queue::concurrent();
      q.set_specific(key, on_destruction([&] { freed.set(); }));
      q.async([&] { dropped.wait(); });
      q.barrier_async([&] { ran = true; });
    }
    dropped.set();
    freed.wait();
    CHECK(ran);
  }
}

TEST_CASE("four reads before a barrier see the old value, and four after it the new") {
  const queue q = queue::concurrent();
  int value = 1;
  std::array<int, 8> seen{};
  for (std::size_t i = 0; i < 8; ++i) {
    if (i == 4) q.barrier_async([&] { value = 2; });
    q.async([&, i] { seen[i] = value; });
  }
  drain(q);
  CHECK(seen == std::array{1, 1, 1, 1, 2, 2, 2, 2});
}

TEST_CASE("a barrier waits for a running reader, and holds back later ones") {
  const queue q = queue::concurrent();
  journal log;
  event release;
  q.async([&] {
    release.wait();
    log.add("r");
  });
  q.barrier_async(log.adding("B"));
  q.async(log.adding("r"));
  let_ready_work_run();
  CHECK(log.text().empty());
  release.set();
  q.barrier_sync(log.adding("S"));
  CHECK(log.text() == "rBrS");
}

TEST_CASE("on a global queue a barrier is a plain task") {
  event together{3};
  event done{2};
  const action meet = [&] {
    together.meet();
    done.set();
  };
  queue::global().async(meet);
  queue::global().barrier_async(meet);
  CHECK(queue::global().barrier_sync([&] { return together.meet(), 7; }) == 7);
  done.wait();
}

TEST_CASE("queue handles compare by identity, keep their label, and are never null") {
  std::string label(100, 'x');
  queue a = queue::serial(label);
  label.assign(100, 'y');
  CHECK(a.label() == std::string(100, 'x'));
  CHECK(queue::concurrent().label().empty());
  CHECK(queue::serial("same") != queue::serial("same"));
  CHECK(queue::main() == queue::main());
  CHECK(queue::global() == queue::global(dispatch::priority::normal));
  const queue b = std::move(a);  // NOLINT(performance-move-const-arg)
  CHECK(a == b);                 // NOLINT(bugprone-use-after-move)
  using enum dispatch::priority;
  const std::unordered_set<queue> distinct{
      a, b, queue::global(high), queue::global(), queue::global(low), queue::global(background)};
  CHECK(distinct.size() == 5);
  CHECK(std::set<queue>(distinct.begin(), distinct.end()).size() == 5);
  a = queue::main();
  CHECK(a != b);
  CHECK(mentions(refusal([] { (void)queue::global(dispatch::priority{4}); }), "priority"));
}

TEST_CASE("submit delivers a result, a reference or an exception through its future") {
  const queue q = queue::serial();
  escapes escaped;
  int target = 0;
  CHECK(*q.submit([p = std::make_unique<int>(7)]() mutable { return std::move(p); }).get() == 7);
  CHECK(&q.submit([&]() -> int& { return target; }).get() == &target);
  std::future<void> failed = q.submit(boom);
  drain(q);
  CHECK_THROWS_WITH_AS(failed.get(), "boom", std::runtime_error);
  CHECK(escaped.text().empty());
}

template <std::size_t Size, std::size_t Alignment>
struct alignas(Alignment) awkward {
  explicit awkward(std::atomic<int>& count) : intact(&count) { bytes.fill(0x5a); }

  void operator()() {
    const bool aligned = reinterpret_cast<std::uintptr_t>(this) % Alignment == 0;
    if (aligned && ++*owned == 1 && bytes.front() == 0x5a && bytes.back() == 0x5a) ++*intact;
  }

  std::atomic<int>* intact;
  std::unique_ptr<int> owned = std::make_unique<int>(0);
  std::array<unsigned char, Size> bytes{};
};

template <class Task>
void goes_everywhere() {
  const queue q = queue::concurrent();
  const dispatch::group g;
  std::atomic<int> intact{0};
  q.async(Task{intact});
  q.barrier_async(Task{intact});
  q.sync(Task{intact});
  g.async(q, Task{intact});
  g.notify(q, Task{intact});
  q.after(0s, Task{intact}).wait();
  g.wait();
  drain(q);
  CHECK(intact == 6);
}

TEST_CASE("a task may be move-only, mutable, over-aligned or large") {
  goes_everywhere<awkward<1, 16>>();
  goes_everywhere<awkward<1, 256>>();
  goes_everywhere<awkward<70'000, 8>>();
}

TEST_CASE("a task may be a function, a Block or a stack block, and its result is ignored") {
  static int calls = 0;
  calls = 0;
  const queue q = queue::serial();
  int (*const function)() = [] { return ++calls; };
  arc::byref<int> counted = 0;
  q.suspend();
  q.async(function);
  q.async(arc::Block<void()>([] { ++calls; }));
  q.async(arc::stack_block{[counted] { ++*counted; }});
  q.resume();
  drain(q);
  CHECK(calls == 2);
  CHECK(*counted == 1);
}

TEST_CASE("a null task is refused") {
  const queue q = queue::serial();
  const dispatch::group g;
  const arc::Block<void()> null;
  void (*const no_function)() = nullptr;
  CHECK(mentions(refusal([&] { q.async(null); }), "null"));
  CHECK(mentions(refusal([&] { q.async(action()); }), "null"));
  CHECK(mentions(refusal([&] { q.barrier_async(no_function); }), "null"));
  CHECK(mentions(refusal([&] { q.after(0s, null); }), "null"));
  CHECK(mentions(refusal([&] { q.sync(no_function); }), "null"));
  CHECK(mentions(refusal([&] { q.barrier_sync(null); }), "null"));
  CHECK(mentions(refusal([&] { q.apply(1, arc::Block<void(std::size_t)>()); }), "null"));
  dispatch::once_flag flag;
  CHECK(mentions(refusal([&] { dispatch::once(flag, no_function); }), "null"));
  CHECK(mentions(refusal([&] { g.async(q, null); }), "null"));
  CHECK(mentions(refusal([&] { g.notify(q, null); }), "null"));
  CHECK(g.wait_for(0s));
}

/// Calls `hook` when it is copied.
struct copied_with {
  explicit copied_with(action on_copy) : hook(std::move(on_copy)) {}
  copied_with(const copied_with& other) : hook(other.hook) { hook(); }
  copied_with(copied_with&&) noexcept = default;
  void operator()() const {}
  action hook;
};

TEST_CASE("a task whose copy throws is not queued, and nothing is left unbalanced") {
  const queue q = queue::concurrent();
  const dispatch::group g;
  const copied_with task{boom};
  CHECK_THROWS_AS(q.async(task), std::runtime_error);
  CHECK_THROWS_AS(q.barrier_async(task), std::runtime_error);
  CHECK_THROWS_AS(g.async(q, task), std::runtime_error);
  CHECK_THROWS_AS(g.notify(q, task), std::runtime_error);
  CHECK_THROWS_AS(q.after(0s, task), std::runtime_error);
  CHECK(g.wait_for(0s));
  drain(q);
}

TEST_CASE("a task's copy constructor and destructor may use its queue and group") {
  const queue q = queue::serial();
  const dispatch::group g;
  int ran = 0;
  const action submit_more = [&] {
    for (int i = 0; i < 100; ++i) g.async(q, [&] { ++ran; });
  };
  const copied_with task{submit_more};
  g.async(q, task);
  g.async(q, [will = on_destruction(submit_more)] {});
  g.wait();
  CHECK(ran == 200);
}

TEST_CASE("captures and autoreleased objects die on the queue, before the next task") {
  const queue q = queue::serial();
  const dispatch::group g;
  journal log;
  const auto task = [&] {
    const auto note = [&](const char* what) {
      return [&, what] { log.add(q.is_current() && !g.wait_for(0s) ? what : "?"); };
    };
    return [will = on_destruction(note("x")), last_words = action(note("x"))] {
      (void)arc::autorelease(arc::make<mortal>(last_words));
    };
  };
  q.suspend();
  g.async(q, task());
  q.async(log.adding("1"));
  g.async(q, dispatch::work_item{task()});
  q.async(log.adding("2"));
  q.resume();
  drain(q);
  CHECK(log.text() == "xx1xx2");
}

TEST_CASE("the handler gets what escapes a task, and the queue and group go on") {
  escapes escaped;
  const queue q = queue::concurrent("thrower");
  const dispatch::group g;
  q.async(boom);
  q.barrier_async(boom);
  g.async(q, boom);
  g.wait();
  g.notify(q, boom);
  q.after(0s, boom).wait();
  drain(q);
  CHECK(escaped.text() == "thrower:boom;thrower:boom;thrower:boom;thrower:boom;thrower:boom;");
}

TEST_CASE("the exception handler runs on the queue, and may submit work and replace itself") {
  const queue q = queue::serial("handled");
  journal log;
  event done;
  dispatch::set_exception_handler([&](std::exception_ptr, std::string_view) {
    CHECK(dispatch::set_exception_handler(nullptr));
    log.add(q.is_current() ? "handler" : "?");
    q.async([&] { done.set(); });
  });
  q.async([] { throw 3; });  // NOLINT(misc-throw-by-value-catch-by-reference)
  done.wait();
  CHECK(log.text() == "handler");
}

TEST_CASE("the default exception handler prints the label and the message, and terminates") {
  const action escape = [] {
    const queue q = queue::serial("careless");
    q.async(boom);
    drain(q);
  };
  CHECK_ABORTS_WITH("\"careless\": boom", escape());
}

TEST_CASE("a task may be callable only as an rvalue") {
  struct one_shot {
    int operator()() && { return ++*calls; }
    int* calls;
  };
  const queue q = queue::serial();
  int calls = 0;
  q.async(one_shot{&calls});
  q.async(dispatch::work_item{one_shot{&calls}});
  CHECK(q.submit(one_shot{&calls}).get() == 3);
  CHECK(q.sync(one_shot{&calls}) == 4);
}

}  // namespace queue_test
}  // namespace
