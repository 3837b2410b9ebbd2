// What a model includes ahead of the library. A model is ordinary C++, whose plain variables are
// checked for races as the library's are.
#pragma once

#include "atomic.hpp"
#include "checker.hpp"

#define BLOCKARC_DETAIL_ATOMIC ::checker::atomic
#define BLOCKARC_SHARED_RUNTIME  // models/state.cpp gives each simulated thread its own state.

#include <blockarc/detail/state.hpp>

#include <concepts>

/// Defines a model, to be tried under `runs` schedules.
#define MODEL(name, runs)                                   \
  void name();                                              \
  const ::checker::model name##_model{#name, name, (runs)}; \
  void name()

#define EXPECT(...) ::checker::expect(static_cast<bool>(__VA_ARGS__), #__VA_ARGS__)

namespace models {

namespace detail = blockarc::detail;
using checker::choose;
using checker::dawdle;

template <std::invocable Body>
void* call(void* body) {
  (*static_cast<Body*>(body))();
  return nullptr;
}

/// Runs each body on a thread of its own, and waits for them all.
template <std::invocable... Bodies>
void together(Bodies... bodies) {
  const int threads[] = {checker::start_thread(call<Bodies>, &bodies)...};
  for (const int thread : threads) {
    EXPECT(thread >= 0);
    checker::join_thread(thread);
  }
}

/// Lets the other threads run until `done` holds. That orders no memory.
template <std::predicate Condition>
void spin_until(Condition done) {
  while (!done()) checker::yield();
}

}  // namespace models
