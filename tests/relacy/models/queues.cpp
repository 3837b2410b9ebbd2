// A queue's inbox and turn, its lifetime, and the main queue with its waker.
#include "dispatch_model.hpp"

#include <atomic>
#include <memory>
#include <utility>

namespace models::queues {

MODEL(serial_queue_outlives_its_handles, 800) {
  use_strict_pool();
  latch done{4};
  int next[2] = {0, 0};
  int total = 0;
  auto first = std::make_unique<queue>(
      queue::serial("inner", choose(2) == 0 ? queue::global() : queue::serial("outer")));
  auto second = std::make_unique<queue>(*first);
  const auto send = [&](std::unique_ptr<queue> own, int& expected) {
    for (int i = 0; i < 2; ++i) {
      own->async([&, i] {
        EXPECT(expected++ == i);
        ++total;
        done.arrive();
      });
      dawdle();
    }
  };
  together([&] { send(std::move(first), next[0]); }, [&] { send(std::move(second), next[1]); });
  done.wait();
  EXPECT(total == 4);
  dawdle();  // For the worker to free the queue.
}

MODEL(sync_follows_async, 800) {
  use_strict_pool();
  const queue shared = choose(2) == 0 ? queue::serial("serial") : queue::concurrent("concurrent");
  int total = 0;
  const auto use = [&] {
    bool written = false;
    dawdle();
    shared.barrier_async([&] {
      ++total;
      written = true;
    });
    shared.sync([&] { EXPECT(written && total != 0); });
  };
  together(use, use);
  shared.barrier_sync([&] { EXPECT(total == 2); });
}

MODEL(limited_queue_keeps_its_width, 300) {
  use_strict_pool(2);
  const queue narrow = queue::limited("narrow", 1);
  latch done{2};
  int total = 0;
  const auto add = [&] {
    ++total;
    done.arrive();
  };
  together([&] { narrow.async(add); }, [&] { narrow.async(add); },
           [&] { narrow.sync([&] { ++total; }); });
  done.wait();
  EXPECT(total == 3);
}

MODEL(task_after_a_change_obeys_it, 800) {
  use_strict_pool();
  const queue outer = queue::serial("outer");
  const queue inner = queue::serial("inner", outer);
  const queue other = queue::serial("other");
  const unsigned way = choose(4);
  const queue& changed = way % 2 == 0 ? inner : outer;
  latch done{2};
  bool resumed = false;
  inner.async([&] { done.arrive(); });
  dawdle();
  way < 2 ? changed.suspend() : changed.set_target(other);
  inner.async([&] {
    EXPECT(way < 2 ? resumed : other.is_current());
    done.arrive();
  });
  dawdle();
  resumed = true;
  if (way < 2) changed.resume();
  done.wait();
}

MODEL(main_loop_runs_what_came_before_its_stop, 1000) {
  checker::allow_timeouts(false);
  int total = 0;
  int message = 0;
  together(
      [&] {
        dispatch::bind_main();
        dispatch::run_main();
        EXPECT(total == 2 && message == 1);
      },
      [&] {
        for (int i = 0; i < 2; ++i) queue::main().async([&] { ++total; });
        message = 1;
        dispatch::stop_main();
      });
}

MODEL(main_waker_is_never_lost, 1500) {
  checker::allow_timeouts(false);
  detail::parker host;
  int total = 0;
  const auto send = [&] {
    dawdle();
    queue::main().async([&] { ++total; });
  };
  together(
      [&] {
        dispatch::bind_main();
        dawdle();
        dispatch::set_main_waker([&] { host.unpark(); });
        while (total != 2) {
          EXPECT(host.park());
          dispatch::drain_main();
        }
      },
      send, send);
}

MODEL(removed_waker_has_finished, 3000) {
  detail::waker_slot slot;
  auto* const calls = new int[2]{};
  const bool removes_itself = choose(4) == 0;
  slot.replace([&] {
    ++calls[0];
    if (removes_itself) slot.replace([] {});
  });
  together([&] { slot.call([](const auto& waker) { waker(); }); },
           [&] {
             slot.replace(choose(2) == 0 ? blockarc::Block<void()>{} : [&] { EXPECT(calls); });
             delete[] calls;
           });
}

}  // namespace models::queues
