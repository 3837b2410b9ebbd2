// A search box with two bugs that ordinary tests miss: hunt() finds the order in which it shows
// stale results, and find_cycles() the reason why it is never freed. Then both are fixed.
#ifndef BLOCKARC_DIAGNOSTICS
#define BLOCKARC_DIAGNOSTICS 1  // A program of several files sets this for all of them.
#endif

#include <blockarc/blockarc.hpp>
#include <blockarc/debug.hpp>
#include <blockarc/testing.hpp>

#include <iostream>
#include <string>

namespace arc = blockarc;
namespace dispatch = blockarc::dispatch;
namespace testing = blockarc::testing;

struct SearchBox : arc::object {
  SearchBox() {
    on_change = [self = arc::strong{this}](const std::string& text) { self->search(text); };
  }
  void search(const std::string& text) {
    const auto show = [self = arc::strong{this}, text] { self->shown = "results for " + text; };
    dispatch::queue::global().async([show] { dispatch::queue::main().async(show); });
  }
  arc::Block<void(const std::string&)> on_change;
  std::string shown;
};

// Holds itself weakly, and drops an answer that a later search has made stale.
struct FixedSearchBox : arc::object {
  FixedSearchBox() { on_change = arc::weakify(this, &FixedSearchBox::search); }
  void search(const std::string& text) {
    const auto show = [self = arc::strong{this}, text, number = ++searches] {
      if (number == self->searches) self->shown = "results for " + text;
    };
    dispatch::queue::global().async([show] { dispatch::queue::main().async(show); });
  }
  arc::Block<void(const std::string&)> on_change;
  std::string shown;
  int searches = 0;
};

template <class Box>
bool shows_the_latest_results() {
  const auto test = [](testing::scheduler& scheduler) {
    const auto box = arc::make<Box>();
    box->on_change("ca");
    box->on_change("cat");
    scheduler.run_until_idle();
    box->on_change = nullptr;  // Or hunt() would fail the first seed for the leak.
    return box->shown == "results for cat";
  };
  const testing::exploration result = testing::hunt(100, test);
  std::cout << result << '\n';
  return result.passed();
}

template <class Box>
bool is_freed() {
  const arc::weak<Box> watched = arc::make<Box>();
  const auto cycles = arc::debug::find_cycles();
  std::cout << cycles;
  if (cycles.empty()) std::cout << "no cycles\n";
  // Clearing any one edge of a cycle frees all of it.
  if (const auto leaked = watched.lock()) leaked->on_change = nullptr;
  return cycles.empty();
}

template <class Box>
int count_bugs(const char* title) {
  std::cout << "== " << title << '\n';
  const int ordering = shows_the_latest_results<Box>() ? 0 : 1;
  return ordering + (is_freed<Box>() ? 0 : 1);
}

int main() {
  const int before = count_bugs<SearchBox>("as first written");
  const int after = count_bugs<FixedSearchBox>("fixed");
  return before == 2 && after == 0 ? 0 : 1;
}
