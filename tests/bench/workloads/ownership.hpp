// The ownership rows, written once so that every side does the same work.
#pragma once

#include <concepts>
#include <cstddef>
#include <vector>

#include "harness/harness.hpp"

namespace bench {

inline thread_local std::size_t payloads_destroyed = 0;

/// The 16 bytes that every side's object carries beside its own header.
struct payload {
  explicit payload(std::size_t n) : value{n}, spare{n} {}
  payload(const payload&) = delete;
  payload& operator=(const payload&) = delete;
  ~payload() { ++payloads_destroyed; }

  std::size_t value;
  std::size_t spare;
};

/// Makes counted payloads, and has weak references to them.
template <class Side>
concept ownership_side = requires(std::size_t n, const typename Side::weak& observer) {
  { Side::make(n)->value } -> std::convertible_to<std::size_t>;
  { observer.lock() } -> std::same_as<decltype(Side::make(n))>;
};

template <ownership_side Side>
double retain_release(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    const auto original = Side::make(1);
    std::size_t sum = 0;
    for (std::size_t i = 0; i < n; ++i) {
      const auto copy = original;
      escape(copy.get());
      sum += copy->value;
    }
    check(sum == n, "every copy sees the object");
  });
}

template <ownership_side Side>
double make_destroy(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    payloads_destroyed = 0;
    for (std::size_t i = 0; i < n; ++i) escape(Side::make(i).get());
    check(payloads_destroyed == n, "every object dies");
  });
}

template <ownership_side Side>
void load_weak(std::size_t n) {
  const auto owner = Side::make(1);
  const typename Side::weak observer{owner};
  escape(&observer);
  std::size_t sum = 0;
  for (std::size_t i = 0; i < n; ++i) {
    const auto loaded = observer.lock();
    escape(loaded.get());
    if (loaded.get()) sum += loaded->value;
  }
  check(sum == n, "every load gives the object");
}

template <ownership_side Side>
double weak_load(std::size_t size) {
  return per_operation(size, load_weak<Side>);
}

template <ownership_side Side>
double weak_load_2threads(std::size_t size) {
  return per_operation(size, [](std::size_t n) { on_threads(2, [n] { load_weak<Side>(n); }); });
}

template <ownership_side Side>
double weak_init_destroy(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    const auto owner = Side::make(1);
    for (std::size_t i = 0; i < n; ++i) {
      const typename Side::weak observer{owner};
      escape(&observer);
      if (i + 1 == n) check(observer.lock().get() == owner.get(), "the variable sees the object");
    }
  });
}

template <ownership_side Side>
double weak_lifecycle(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    std::size_t nulls = 0;
    for (std::size_t i = 0; i < n; ++i) {
      auto owner = Side::make(i);
      const typename Side::weak observer{owner};
      escape(&observer);
      owner.reset();
      if (!observer.lock().get()) ++nulls;
    }
    check(nulls == n, "every weak variable reads null");
  });
}

template <ownership_side Side>
void fill_pool(std::size_t count, const std::function<void()>& when_full) {
  payloads_destroyed = 0;
  {
    const typename Side::pool pool;
    for (std::size_t i = 0; i < count; ++i) Side::autorelease(Side::make(i));
    check(payloads_destroyed == 0, "the pool keeps its objects");
    when_full();
  }
  check(payloads_destroyed == count, "the pool releases its objects");
}

template <ownership_side Side>
double autorelease(std::size_t size) {
  return per_item(1000, size, [] { fill_pool<Side>(1000, [] {}); });
}

/// Makes `objects` objects and `variables` weak variables spread over them, then drops the objects.
template <ownership_side Side>
void populate(std::size_t objects, std::size_t variables, const std::function<void()>& when_full) {
  payloads_destroyed = 0;
  std::vector<decltype(Side::make(0))> owners;
  std::vector<typename Side::weak> observers;
  owners.reserve(objects);
  observers.reserve(variables);
  for (std::size_t i = 0; i < objects; ++i) owners.push_back(Side::make(i));
  for (std::size_t i = 0; i < variables; ++i) observers.emplace_back(owners[i % objects]);
  when_full();
  // Half of the variables go before their object and half after it: these are different paths.
  while (observers.size() > variables / 2) observers.pop_back();
  owners.clear();
  check(payloads_destroyed == objects, "every object dies");
  std::size_t nulls = 0;
  for (const auto& observer : observers) {
    if (!observer.lock().get()) ++nulls;
  }
  check(nulls == observers.size(), "every weak variable reads null");
}

template <ownership_side Side>
double scale_objects(std::size_t size) {
  return per_item(size, 1'000'000, [size] { populate<Side>(size, 0, [] {}); });
}

template <ownership_side Side>
double scale_weak_objects(std::size_t size) {
  return per_item(size, 300'000, [size] { populate<Side>(size, size, [] {}); });
}

template <ownership_side Side>
double scale_weak_variables(std::size_t size) {
  return per_item(size, 500'000, [size] { populate<Side>(1, size, [] {}); });
}

template <ownership_side Side>
double burst_objects(std::size_t size) {
  return percent_kept([size](const auto& at_peak) { populate<Side>(size, 0, at_peak); });
}

template <ownership_side Side>
double burst_weak(std::size_t size) {
  return percent_kept([size](const auto& at_peak) { populate<Side>(size, size, at_peak); });
}

template <ownership_side Side>
double burst_pool(std::size_t size) {
  return percent_kept([size](const auto& at_peak) { fill_pool<Side>(size, at_peak); });
}

}  // namespace bench
