// Coroutines that move between queues: work in the background, wait for a group or a delay without
// holding a thread, and come back to the main queue to report.
#include <blockarc/dispatch.hpp>

#include <chrono>
#include <iostream>
#include <string>

namespace dispatch = blockarc::dispatch;
using namespace std::chrono_literals;

namespace {

bool is_prime(int n) {
  for (int divisor = 2; divisor * divisor <= n; ++divisor) {
    if (n % divisor == 0) return false;
  }
  return n >= 2;
}

void say(const std::string& line) {
  const bool on_main = dispatch::queue::main().is_current();
  std::cout << (on_main ? "[main] " : "[background] ") << line << '\n';
}

// Handles are taken by value, so that they live in the coroutine's frame. So does the token, which
// leaves its group when the coroutine ends.
dispatch::detached count_primes(int first, int last, dispatch::queue ledger, int& total,
                                dispatch::group_token /*running*/) {
  co_await dispatch::queue::global();
  int count = 0;
  for (int n = first; n < last; ++n) count += is_prime(n) ? 1 : 0;

  co_await ledger;  // A serial queue takes the place of a mutex.
  total += count;
}

dispatch::detached report(int& total) {
  say("counting the primes below 100000");
  const auto ledger = dispatch::queue::serial("example.ledger");
  const dispatch::group parts;
  for (int first = 0; first < 100'000; first += 10'000) {
    count_primes(first, first + 10'000, ledger, total, parts.token());
  }
  co_await parts;  // Comes back to the queue that it was on.
  say("found " + std::to_string(total));

  co_await dispatch::queue::global(dispatch::priority::low).after(10ms);
  say("tidying up, a little later");

  co_await dispatch::queue::main();
  say("done");
  dispatch::stop_main();
}

}  // namespace

int main() {
  int primes = 0;
  dispatch::queue::main().async([&] { report(primes); });
  dispatch::run_main();
  return primes == 9592 ? 0 : 1;
}
