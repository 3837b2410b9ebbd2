// GCC 12 must warn of the first coroutine alone. This is compiled, and never run.
#include <blockarc/dispatch/completion.hpp>

#include <string>

namespace dispatch = blockarc::dispatch;

dispatch::task<> miscompiled(std::string text) {
  co_await dispatch::completion([text](auto done) { done(); });
}

dispatch::task<> sound(std::string text) {
  co_await dispatch::completion([&text](auto done) {
    text.clear();
    done();
  });
  const auto named = [text](auto done) { done(); };
  co_await dispatch::completion(named);
  auto made_first = dispatch::completion([text](auto done) { done(); });
  co_await made_first;
  made_first = sound(text);
}
