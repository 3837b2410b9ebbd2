// A coroutine over a completion-handler API: it awaits several calls at once, gives up on one that
// takes too long, and is back on the main queue after each step.
#include <blockarc/dispatch.hpp>

#include <chrono>
#include <iostream>
#include <optional>
#include <string>
#include <system_error>
#include <utility>
#include <vector>

namespace arc = blockarc;
namespace dispatch = blockarc::dispatch;
using namespace std::chrono_literals;

namespace {

// The API as it came from Objective-C. It calls the handler once, on a queue of its own, unless the
// request is cancelled first.
using PriceHandler = arc::Block<void(int cents, std::error_code error)>;

dispatch::work_item request_price(const std::string& shop, const PriceHandler& handler) {
  const std::chrono::milliseconds delay = shop == "sleepy" ? 1h : 1ms;
  return dispatch::queue::global().after(delay, [shop, handler] {
    if (shop == "closed") return handler(0, make_error_code(std::errc::connection_refused));
    handler(100 * static_cast<int>(shop.size()), {});
  });
}

// The same as a task, which throws std::system_error. A coroutine takes its arguments by value,
// since it may outlive the caller's.
dispatch::task<int> price_at(std::string shop, std::chrono::milliseconds patience) {
  using Reply = std::pair<int, std::error_code>;
  const auto start = [&](const arc::Block<void(Reply)>& done) {
    // The reply and the timeout race, and `done` takes one call. A serial queue picks the winner.
    const auto referee = dispatch::queue::serial("example.referee");
    const arc::byref<bool> decided = false;
    const PriceHandler finish = [=](int cents, std::error_code error) {
      referee.async([=] {
        if (!std::exchange(*decided, true)) done({cents, error});
      });
    };
    const dispatch::work_item request = request_price(shop, finish);
    const dispatch::work_item timeout = referee.after(patience, [=] {
      request.cancel();
      finish(0, make_error_code(std::errc::timed_out));
    });
    request.notify(referee, [timeout] { timeout.cancel(); });
  };
  const Reply reply = co_await dispatch::completion<Reply>(start);
  if (reply.second) throw std::system_error(reply.second, shop);
  co_return reply.first;
}

dispatch::task<std::string> quote(std::string shop, std::chrono::milliseconds patience) {
  try {
    const int cents = co_await price_at(shop, patience);
    co_return shop + ": " + std::to_string(cents);
  } catch (const std::system_error& error) {
    co_return shop + (error.code() == std::errc::timed_out ? ": gave up" : ": failed");
  }
}

dispatch::detached compare_prices(std::vector<std::string>& screen) {
  std::vector<dispatch::task<std::string>> quotes;
  for (const char* shop : {"corner", "closed", "mall"}) quotes.push_back(quote(shop, 1min));
  quotes.push_back(quote("sleepy", 20ms));

  const std::vector<std::string> lines = co_await dispatch::when_all(std::move(quotes));
  if (dispatch::queue::main().is_current()) screen = lines;
  dispatch::stop_main();
}

}  // namespace

int main() {
  std::vector<std::string> screen;
  compare_prices(screen);
  dispatch::run_main();

  for (const std::string& line : screen) std::cout << line << '\n';
  const std::vector<std::string> expected{"corner: 600", "closed: failed", "mall: 400",
                                          "sleepy: gave up"};
  return screen == expected ? 0 : 1;
}
