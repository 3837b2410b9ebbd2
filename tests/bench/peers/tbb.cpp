// oneTBB's side: a task group and a parallel loop in its default arena.
#include <oneapi/tbb/blocked_range.h>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/task_group.h>

#include <concepts>

#include "workloads/dispatch.hpp"
#include "workloads/mixed.hpp"
#include "workloads/programs.hpp"

namespace {

struct side {
  struct queue {
    static queue global() { return {}; }

    // The range form leaves the compiler a plain inner loop to vectorise.
    template <std::invocable<std::size_t> F>
    void apply(std::size_t n, F body) const {
      using range = tbb::blocked_range<std::size_t>;
      tbb::parallel_for(range{0, n}, [body](const range& part) {
        for (std::size_t i = part.begin(), end = part.end(); i != end; ++i) body(i);
      });
    }
  };

  class group {
   public:
    template <std::invocable F>
    void async(const queue& /*global*/, F task) const {
      tasks_.run(task);
    }
    void wait() const { tasks_.wait(); }

   private:
    mutable tbb::task_group tasks_{};
  };

  static void join(const group& tasks) { tasks.wait(); }
};

}  // namespace

int main(int argc, char** argv) {
  using namespace bench;
  return serve(argc, argv,
               {
                   {"fork_join", "oneTBB", fork_join<side, ending::join>},
                   {"spawn_tree", "oneTBB", spawn_tree<side>},
                   {"apply_skewed", "oneTBB", apply_skewed<side>},
                   {"apply_after_tiny", "oneTBB", apply_after_tiny<side>},
                   {"global_async", "oneTBB", global_async<side>},
                   {"apply", "oneTBB", apply<side>},
               });
}
