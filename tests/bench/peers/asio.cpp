// Asio's side: a strand over a thread pool is its serial queue.
#include <asio/post.hpp>
#include <asio/strand.hpp>
#include <asio/thread_pool.hpp>

#include <algorithm>
#include <concepts>
#include <thread>

#include "workloads/dispatch.hpp"
#include "workloads/programs.hpp"

namespace {

struct side {
  struct queue {
    static queue serial(const char* /*label*/) {
      // Two at least, because a task of `ask_and_wait` blocks one.
      static asio::thread_pool pool{std::max(2U, std::thread::hardware_concurrency())};
      return {asio::make_strand(pool)};
    }
    template <std::invocable F>
    void async(F task) const {
      asio::post(strand, task);
    }

    // The concrete executor type: the type-erased one is slower.
    asio::strand<asio::thread_pool::executor_type> strand;
  };
};

}  // namespace

int main(int argc, char** argv) {
  using namespace bench;
  return serve(argc, argv,
               {
                   {"post_then_work", "Asio", post_then_work<side>},
                   {"queue_tree", "Asio", queue_tree<side>},
                   {"ask_and_wait", "Asio", ask_and_wait<side>},
                   {"serial_async", "Asio", serial_async<side>},
                   {"serial_async_4producers", "Asio", serial_async<side, 4>},
                   {"ping_pong", "Asio", ping_pong<side>},
               });
}
