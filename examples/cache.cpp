// A reader-writer cache on a concurrent queue: lookups run side by side, and a change is a barrier
// that runs alone. Writers do not wait, yet every later lookup sees what they wrote.
#include <blockarc/dispatch.hpp>

#include <atomic>
#include <cstddef>
#include <iostream>
#include <optional>
#include <string>
#include <unordered_map>
#include <utility>

namespace dispatch = blockarc::dispatch;

namespace {

template <class Key, class Value>
class Cache {
 public:
  Cache() = default;
  Cache(const Cache&) = delete;
  Cache& operator=(const Cache&) = delete;

  // Pending writes use `this`, which a capture does not keep alive.
  ~Cache() {
    queue_.barrier_sync([] {});
  }

  [[nodiscard]] std::optional<Value> find(const Key& key) const {
    return queue_.sync([&]() -> std::optional<Value> {
      const auto found = entries_.find(key);
      if (found == entries_.end()) return std::nullopt;
      return found->second;
    });
  }

  [[nodiscard]] std::size_t size() const {
    return queue_.sync([&] { return entries_.size(); });
  }

  void store(Key key, Value value) {
    queue_.barrier_async([this, key = std::move(key), value = std::move(value)]() mutable {
      entries_.insert_or_assign(std::move(key), std::move(value));
    });
  }

  // Computes outside the queue, so that readers go on meanwhile. If two threads compute the same
  // key, both return the value that was stored first.
  template <class Compute>
  Value find_or_compute(const Key& key, Compute compute) {
    if (std::optional<Value> known = find(key)) return *std::move(known);
    Value fresh = compute(key);
    return queue_.barrier_sync(
        [&] { return entries_.try_emplace(key, std::move(fresh)).first->second; });
  }

 private:
  const dispatch::queue queue_ = dispatch::queue::concurrent("example.cache");
  std::unordered_map<Key, Value> entries_;
};

std::string square_of(std::size_t n) { return std::to_string(n * n); }

}  // namespace

int main() {
  Cache<std::size_t, std::string> squares;

  std::atomic<int> right{0};
  dispatch::queue::global().apply(10'000, [&](std::size_t i) {
    if (squares.find_or_compute(i % 100, square_of) == square_of(i % 100)) ++right;
  });
  std::cout << "right answers: " << right << " of 10000\n";
  std::cout << "entries: " << squares.size() << '\n';

  std::cout << "12 before the write: " << squares.find(12).value_or("missing") << '\n';
  squares.store(12, "a gross");
  std::cout << "12 after the write: " << squares.find(12).value_or("missing") << '\n';
  std::cout << "100: " << squares.find(100).value_or("missing") << '\n';
  return right == 10'000 && squares.find(12) == "a gross" ? 0 : 1;
}
