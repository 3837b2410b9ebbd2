// Each check starts something in module `a` and finishes it in module `b`.
#include "checks.hpp"
#include "module.hpp"
#include "plugin.hpp"

#include <cstdio>
#include <cstdlib>
#include <stdexcept>
#include <thread>

#define EXPECT(...) expect((__VA_ARGS__), __LINE__, #__VA_ARGS__)

namespace {

using side = const module_calls&;

void expect(bool holds, int line, const char* condition) {
  if (holds) return;
  std::printf("checks.cpp:%d: expected %s\n", line, condition);
  std::fflush(stdout);
  std::_Exit(1);
}

void a_pool_takes_the_entries_of_another_module(side a, side b) {
  arc::weak<arc::object> watcher;
  a.in_pool([&] {
    const arc::id target = b.make_note();
    b.autorelease(target);
    EXPECT(a.pending() == 1);
    watcher = target;
  });
  EXPECT(watcher.expired());
  EXPECT(b.pending() == 0);
}

void the_end_of_a_thread_releases_the_entries_of_both(side a, side b) {
  const arc::id target = a.make_note();
  std::thread([&] {
    a.autorelease(target);
    b.autorelease(target);
  }).join();
  EXPECT(arc::retain_count(target) == 1);
}

void a_release_zeroes_the_weak_references_of_another_module(side a, side b) {
  arc::id target = a.make_note();
  arc::weak<arc::object> from_a;
  arc::weak<arc::object> from_b;
  a.watch(from_a, target);
  b.watch(from_b, target);
  EXPECT(from_a.lock() == target && from_b.lock() == target);
  b.release(target);
  EXPECT(from_a.expired() && from_b.expired());
}

void a_cast_knows_the_types_of_another_module(side a, side b) {
  EXPECT(b.is_note(a.make_note()));
  EXPECT(!b.is_note(arc::make<int>(1)));
  EXPECT(b.is_int(arc::make<int>(1)));
  arc::byref<int> count = 0;
  EXPECT(b.is_counter(a.make_counter(count, nullptr)));
}

void blocks_share_their_variables_and_release_their_captures(side a, side b) {
  arc::byref<int> count = 0;
  const arc::id captured = a.make_note();
  auto from_a = a.make_counter(count, captured);
  auto from_b = b.make_counter(count, captured);
  EXPECT(from_a() == 1 && from_b() == 2 && *count == 2);

  void_block kept;
  b.keep_block(kept, [from_a] { from_a(); });
  from_a = from_b = nullptr;
  kept();
  EXPECT(*count == 3 && arc::retain_count(captured) == 2);
  a.keep_block(kept, nullptr);
  EXPECT(arc::retain_count(captured) == 1);
}

void associations_are_shared_and_keys_stay_distinct(side a, side b) {
  arc::id owner = a.make_note();
  const arc::id one = a.make_note();
  const arc::id other = b.make_note();
  a.set_tag(owner, a.own_key(), one);
  b.set_tag(owner, b.own_key(), other);
  EXPECT(b.tag(owner, a.own_key()) == one);
  EXPECT(a.tag(owner, b.own_key()) == other);
  b.release(owner);
  EXPECT(arc::retain_count(one) == 1 && arc::retain_count(other) == 1);
}

void one_main_queue_runs_the_work_of_both_in_order(side a, side b) {
  std::string log;
  a.async_main([&] { log += b.main_is_current() ? "a" : "?"; });
  b.async_main([&] { log += a.main_is_current() ? "b" : "?"; });
  a.async_global([&] {
    b.sync_main([&] { log += "s"; });
    b.after_a_moment([&] { a.async_main(b.stop_main); });
  });
  a.run_main();
  EXPECT(log == "abs");
}

void exceptions_keep_their_types_and_reach_one_handler(side a, side b) {
  EXPECT(a.refusal_of(b.misuse) == refusal::usage);

  refusal nested = refusal::none;
  std::string label;
  a.catch_escapes(&label);
  a.async_main([&] { nested = a.refusal_of([&] { b.sync_main([] {}); }); });
  b.async_main([] { throw std::runtime_error("escapes"); });
  b.async_main(a.stop_main);
  b.run_main();
  EXPECT(nested == refusal::deadlock);
  EXPECT(label == "main");
}

// glibc keeps a library loaded while a thread that has used it lives, so this one is used only on a
// thread that ends.
void threads_end_cleanly_after_a_plugin_is_closed(side host, const char* path) {
  const arc::id target = host.make_note();
  plugin loaded(path);
  std::thread([&] { loaded.calls().autorelease(target); }).join();
  loaded.close();
  std::thread([&] { host.autorelease(target); }).join();
  EXPECT(arc::retain_count(target) == 1);
}

}  // namespace

void check_both_ways(side one, side other) {
  EXPECT(one.make_note != other.make_note);
  for (auto* check : {
           a_pool_takes_the_entries_of_another_module,
           the_end_of_a_thread_releases_the_entries_of_both,
           a_release_zeroes_the_weak_references_of_another_module,
           a_cast_knows_the_types_of_another_module,
           blocks_share_their_variables_and_release_their_captures,
           associations_are_shared_and_keys_stay_distinct,
           one_main_queue_runs_the_work_of_both_in_order,
           exceptions_keep_their_types_and_reach_one_handler,
       }) {
    check(one, other);
    check(other, one);
  }
}

// The plugin goes first, so that it is the one to start the threads and to register the clean-up.
void check_plugin(side host, const char* path) {
  // Loading a module does not make a thread the main one.
  std::thread([path] { EXPECT(!plugin(path).calls().main_is_current()); }).join();
  threads_end_cleanly_after_a_plugin_is_closed(host, path);

  plugin loaded(path);
  side guest = loaded.calls();
  check_both_ways(guest, host);

  arc::id survivor = guest.make_note();
  const arc::weak<arc::object> watcher = survivor;
  guest.async_main(host.stop_main);
  loaded.close();
  host.run_main();
  host.release(survivor);
  EXPECT(watcher.expired());
  check_both_ways(host, plugin(path).calls());
}
