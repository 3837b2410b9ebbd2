// Prints what the queries say about library.cpp, or why they will not.
#include <blockarc/debug.hpp>

#include <iostream>

namespace debug = blockarc::debug;

blockarc::id make_number();

template <class Query>
void show(Query query) {
  blockarc::detail::attempt(query, [] { std::cout << "refused\n"; });
}

int main() {
  const debug::leak_scope scope;
  const blockarc::id number = make_number();
  std::cout << (debug::enabled ? "on\n" : "off\n");
  show([] { std::cout << debug::live_objects().size() << " types\n"; });
  show([&] { std::cout << scope.leaks().at(0).type + '\n'; });
  show([] { std::cout << debug::find_cycles(); });
  if (!debug::enabled) show([] { debug::write_dot(std::cout); });
}
