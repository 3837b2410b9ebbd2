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

namespace {

struct TextField : arc::object {
  arc::Block<void(const std::string&)> on_change;
};

struct SearchBox : arc::object {
  arc::strong<TextField> field = arc::make<TextField>();
  std::string shown;
  int searches = 0;
};

// Looks the text up in the background. Nothing says that the answers come back in order.
void search(const arc::strong<SearchBox>& box, const std::string& text, bool fixed) {
  const int number = ++box->searches;
  dispatch::queue::global().async([=] {
    const std::string results = "results for " + text;
    dispatch::queue::main().async([=] {
      if (fixed && number != box->searches) return;
      box->shown = results;
    });
  });
}

arc::strong<SearchBox> make_search_box(bool fixed) {
  auto box = arc::make<SearchBox>();
  if (fixed) {
    box->field->on_change = [watched = arc::weak<SearchBox>(box)](const std::string& text) {
      if (const auto alive = watched.lock()) search(alive, text, true);
    };
  } else {
    box->field->on_change = [box](const std::string& text) { search(box, text, false); };
  }
  return box;
}

bool shows_the_latest_results(bool fixed) {
  const testing::exploration result = testing::hunt(100, [&](testing::scheduler& scheduler) {
    const auto box = make_search_box(fixed);
    box->field->on_change("ca");
    box->field->on_change("cat");
    scheduler.run_until_idle();
    box->field->on_change = nullptr;  // Or hunt() would fail the first seed for the leak.
    return box->shown == "results for cat";
  });
  std::cout << "  order: " << result << '\n';
  return result.passed();
}

bool is_freed(bool fixed) {
  const arc::weak<SearchBox> watched = make_search_box(fixed);
  const auto cycles = arc::debug::find_cycles();
  for (const auto& cycle : cycles) std::cout << "  leak:  " << cycle << '\n';
  if (cycles.empty()) std::cout << "  leak:  none\n";
  // Clearing any one edge of a cycle frees all of it.
  if (const auto leaked = watched.lock()) leaked->field->on_change = nullptr;
  return cycles.empty();
}

int count_bugs(const char* title, bool fixed) {
  std::cout << title << '\n';
  const int ordering = shows_the_latest_results(fixed) ? 0 : 1;
  return ordering + (is_freed(fixed) ? 0 : 1);
}

}  // namespace

int main() {
  const int before = count_bugs("as first written", false);
  const int after = count_bugs("fixed", true);
  return before == 2 && after == 0 ? 0 : 1;
}
