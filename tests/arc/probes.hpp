// Objects that record their own destruction, shared by the ownership and block tests.
#pragma once

#include <atomic>
#include <cstdint>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "blockarc/arc.hpp"
#include "support/test.hpp"

namespace probes {

/// Appends its one-letter name to a log when it dies, so that a test can assert the exact order.
struct named : arc::object {
  named(std::string& to, char letter) : log(&to), name(letter) {}
  ~named() override { *log += name; }
  std::string* log;
  char name;
};

/// Counts destructions from any thread. `intact` is a plain field, so TSan reports a reader that
/// is not ordered before the destructor.
struct counted : arc::object {
  explicit counted(std::atomic<int>& counter) : deaths(&counter) {}
  ~counted() override {
    intact = false;
    ++*deaths;
  }
  std::atomic<int>* deaths;
  bool intact = true;
};

struct plain : arc::object {
  explicit plain(int initial = 0) : value(initial) {}
  int value;
};

/// Runs `action(*this)` in its destructor.
template <class F>
struct on_death : arc::object {
  explicit on_death(F f) : action(std::move(f)) {}
  ~on_death() override { action(*this); }
  F action;
};

template <class F>
arc::id dying(F action) {
  return arc::make<on_death<F>>(std::move(action));
}

/// A protocol reached through a virtual base that is not at the start of the whole object.
struct readable : virtual arc::object {
  virtual int read() const = 0;
};
struct writable : virtual arc::object {
  virtual void write(int value) = 0;
};
struct padding {
  virtual ~padding() = default;
  std::int64_t words[3] = {1, 2, 3};
};
struct file : padding, readable, writable {
  explicit file(std::atomic<int>& counter) : deaths(&counter) {}
  ~file() override {
    content = -1;
    ++*deaths;
  }
  int read() const override { return content; }
  void write(int value) override { content = value; }
  std::atomic<int>* deaths;
  int content = 7;
};

/// Runs `f(0)` to `f(count - 1)` on a thread each, starting together, and waits for them.
template <class F>
void together(int count, F f) {
  std::atomic<int> absent{count};
  std::vector<std::thread> threads;
  threads.reserve(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) {
    threads.emplace_back([&, i] {
      --absent;
      while (absent > 0) std::this_thread::yield();
      f(i);
    });
  }
  for (auto& thread : threads) thread.join();
}

/// One thread drops each owner while another loads the weak variable beside it. Returns how many
/// loads gave something for which `intact` was false.
template <class Owner, class Weak, class Intact>
int race_loads_with_release(std::vector<Owner>& owners, std::vector<Weak>& weaks, Intact intact) {
  int dead_loads = 0;
  std::atomic<std::size_t> loading{0};
  together(2, [&](int thread) {
    for (std::size_t i = 0; i < owners.size(); ++i) {
      if (thread == 0) {
        for (int spins = 0; spins < 2'000 && loading < i;) ++spins;
        owners[i] = nullptr;
        continue;
      }
      loading = i;
      for (int tries = 0; tries < 20; ++tries) {
        const auto loaded = weaks[i].lock();
        if (!loaded) break;
        if (!intact(loaded)) ++dead_loads;
      }
    }
  });
  return dead_loads;
}

template <class F>
void on_new_thread(F f) {
  std::thread(std::move(f)).join();
}

inline bool is_aligned(const void* address, std::size_t alignment) {
  return reinterpret_cast<std::uintptr_t>(address) % alignment == 0;
}

inline bool contains(const std::string& text, const char* part) {
  return text.find(part) != std::string::npos;
}

}  // namespace probes
