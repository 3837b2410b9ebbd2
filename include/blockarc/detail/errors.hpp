// The two answers to misuse: refuse it with an exception, or name it and abort.
#pragma once

#include <blockarc/detail/config.hpp>

#include <cstdio>
#include <cstdlib>
#include <initializer_list>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// A call that was refused. The message names the cause, and all state is as it was.
class BLOCKARC_VISIBLE usage_error : public std::logic_error {
 public:
  using std::logic_error::logic_error;
};

namespace detail {

using message = std::initializer_list<std::string_view>;

[[noreturn]] BLOCKARC_COLD inline void fatal(message parts) noexcept {
  std::fputs("blockarc: ", stderr);
  for (const std::string_view part : parts) {
    if (!part.empty()) std::fwrite(part.data(), 1, part.size(), stderr);
  }
  std::fputc('\n', stderr);
  std::fflush(stderr);
  std::abort();
}

/// Throws `error`; without exceptions, prints it and aborts.
template <class Error>
[[noreturn]] BLOCKARC_COLD void fail(const Error& error) {
#if BLOCKARC_DETAIL_EXCEPTIONS
  throw error;
#else
  fatal({error.what()});
#endif
}

template <class Error = usage_error>
[[noreturn]] BLOCKARC_COLD void refuse(message parts) {
  std::string text;
  for (const std::string_view part : parts) text += part;
  fail(Error(text));
}

/// Runs `body`. If it throws, runs `handler` inside the catch clause.
template <class Body, class Handler>
void attempt(Body&& body, [[maybe_unused]] Handler&& handler) {
#if BLOCKARC_DETAIL_EXCEPTIONS
  try {
    body();
  } catch (...) {
    handler();
  }
#else
  body();
#endif
}

/// Runs a function at the end of the scope, unless dismissed.
template <class F>
class [[nodiscard]] scope_exit {
 public:
  explicit scope_exit(F action) noexcept : action_(std::move(action)) {}
  scope_exit(const scope_exit&) = delete;
  scope_exit& operator=(const scope_exit&) = delete;
  ~scope_exit() {
    if (armed_) action_();
  }

  void dismiss() noexcept { armed_ = false; }

 private:
  F action_;
  bool armed_ = true;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
