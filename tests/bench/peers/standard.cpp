// The standard library's side, and the two atomics that any shared count must pay for.
#include <atomic>
#include <functional>
#include <memory>
#include <mutex>

#include "workloads/blocks.hpp"
#include "workloads/dispatch.hpp"
#include "workloads/graphs.hpp"
#include "workloads/ownership.hpp"

namespace {

using std::size_t;

struct side {
  using weak = std::weak_ptr<bench::payload>;
  struct base {};
  template <class T>
  using owner_of = std::shared_ptr<T>;
  template <class T>
  using weak_to = std::weak_ptr<T>;
  template <class T>
  static owner_of<T> create() {
    return std::make_shared<T>();
  }
  static std::shared_ptr<bench::payload> make(size_t n) {
    return std::make_shared<bench::payload>(n);
  }

  static std::function<size_t(size_t)> adder(size_t a, size_t b, size_t c, size_t d) {
    return [a, b, c, d](size_t x) { return x + a + b + c + d; };
  }
  static size_t increment_shared(size_t start) {
    auto shared = std::make_shared<size_t>(start);
    const std::function<void()> increment = [shared] { ++*shared; };
    bench::escape(&increment);
    increment();
    return *shared;
  }

  class queue {
   public:
    static queue serial(const char* /*label*/) { return {}; }
    template <std::invocable F>
    void sync(F task) const {
      const std::lock_guard lock{mutex_};
      task();
    }

   private:
    mutable std::mutex mutex_;
  };
};

double two_atomics(size_t size) {
  return bench::per_operation(size, [](size_t n) {
    const auto count = std::make_unique<std::atomic<size_t>>(1);
    size_t last_releases = 0;
    for (size_t i = 0; i < n; ++i) {
      count->fetch_add(1, std::memory_order_relaxed);
      bench::escape(count.get());
      if (count->fetch_sub(1, std::memory_order_acq_rel) == 1) ++last_releases;
    }
    bench::check(*count == 1 && last_releases == 0, "the count ends at one");
  });
}

}  // namespace

int main(int argc, char** argv) {
  using namespace bench;
  return serve(argc, argv,
               {
                   {"retain_release", "two_atomics", two_atomics},
                   {"retain_release", "shared_ptr", retain_release<side>},
                   {"retain_release_alone", "shared_ptr", retain_release<side>, threading::single},
                   {"weak_parent_tree", "weak_ptr", weak_parent_tree<side>},
                   {"weak_observers", "weak_ptr", weak_observers<side>},
                   {"make_destroy", "make_shared", make_destroy<side>},
                   {"weak_load", "weak_ptr", weak_load<side>},
                   {"weak_load_2threads", "weak_ptr", weak_load_2threads<side>},
                   {"weak_init_destroy", "weak_ptr", weak_init_destroy<side>},
                   {"weak_lifecycle", "weak_ptr", weak_lifecycle<side>},
                   {"block_call", "std::function", block_call<side>},
                   {"block_create", "std::function", block_create<side>},
                   {"block_copy", "two_atomics", two_atomics},
                   {"block_copy", "std::function", block_copy<side>},
                   {"byref_escape", "shared_ptr+function", byref_escape<side>},
                   {"sync_uncontended", "std::mutex", sync_calls<side>},
                   {"sync_contended", "std::mutex", sync_calls<side, 4>},
                   {"semaphore_uncontended", "two_atomics", two_atomics},
                   {"scale_objects", "shared_ptr", scale_objects<side>},
                   {"scale_weak_objects", "weak_ptr", scale_weak_objects<side>},
                   {"scale_weak_variables", "weak_ptr", scale_weak_variables<side>},
                   {"burst_objects", "shared_ptr", burst_objects<side>},
                   {"burst_weak", "weak_ptr", burst_weak<side>},
               });
}
