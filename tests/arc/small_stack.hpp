// Runs a function on a thread whose stack is too small for deep recursion.
#pragma once

#if __has_include(<pthread.h>)
#include <pthread.h>
#endif

#include "arc/probes.hpp"

namespace probes {

/// The stack is 256 KiB where POSIX threads can ask for that, and the default size elsewhere.
template <class F>
void on_small_stack(F f) {
#if __has_include(<pthread.h>)
  pthread_attr_t attributes;
  REQUIRE(pthread_attr_init(&attributes) == 0);
  REQUIRE(pthread_attr_setstacksize(&attributes, std::size_t{256} * 1024) == 0);
  const auto run = [](void* function) -> void* {
    (*static_cast<F*>(function))();
    return nullptr;
  };
  pthread_t thread;
  REQUIRE(pthread_create(&thread, &attributes, run, &f) == 0);
  pthread_join(thread, nullptr);
  pthread_attr_destroy(&attributes);
#else
  on_new_thread(f);
#endif
}

}  // namespace probes
