// Semaphores, groups, and the smaller things that a thread can wait for.
#include "dispatch_model.hpp"

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>

namespace models::waits {

MODEL(semaphore_excludes, 2000) {
  checker::allow_timeouts(choose(2) == 0);
  const dispatch::semaphore turn{1};
  int total = 0;
  const auto add = [&] {
    const unsigned way = choose(3);
    if (!(way == 0 && turn.try_wait()) && !(way == 1 && turn.wait_for(a_moment))) turn.wait();
    ++total;
    dawdle();
    turn.signal();
  };
  together(add, add, add);
  EXPECT(total == 3 && turn.try_wait() && !turn.try_wait());
}

MODEL(every_signal_wakes_a_waiter, 2000) {
  const dispatch::semaphore items;
  const auto give = [&] {
    dawdle();
    items.signal();
  };
  const auto take = [&] { items.wait(); };
  together(take, take, give, give);
  EXPECT(!items.try_wait());
}

MODEL(waiter_frees_its_semaphore, 2000) {
  auto* const done = new dispatch::semaphore;
  int message = 0;
  together(
      [&] {
        dawdle();
        message = 1;
        done->signal();
      },
      [&] {
        while (!done->wait_for(a_moment)) checker::yield();
        delete done;
        EXPECT(message == 1);
      });
}

MODEL(empty_group_shows_its_work, 2000) {
  auto work = std::make_unique<dispatch::group>();
  dispatch::group_token tokens[2] = {work->token(), work->token()};
  int results[2] = {0, 0};
  const auto finish = [&](int index) {
    dawdle();
    results[index] = 1;
    tokens[index].reset();
  };
  together([&] { finish(0); }, [&] { finish(1); },
           [&] {
             dawdle();
             if (choose(2) == 0 || !work->wait_for(a_moment)) work->wait();
             work.reset();
             EXPECT(results[0] == 1 && results[1] == 1);
           });
}

MODEL(notification_shows_the_work, 500) {
  use_strict_pool();
  const dispatch::group work;
  latch done;
  int results[2] = {0, 0};
  for (int& result : results) work.async(queue::global(), [&result] { result = 1; });
  dawdle();
  work.notify(queue::global(), [&] {
    EXPECT(results[0] == 1 && results[1] == 1);
    done.arrive();
  });
  done.wait();
}

int count_leaves(int depth) {
  if (depth == 0) return 1;
  const dispatch::group fork;
  int first = 0;
  fork.async(queue::global(), [&] { first = count_leaves(depth - 1); });
  const int second = count_leaves(depth - 1);
  fork.join();
  return first + second;
}

MODEL(join_meets_thieves, 400) {
  use_strict_pool();
  EXPECT(count_leaves(2) == 4);
}

MODEL(apply_shows_every_item, 400) {
  use_strict_pool(2);
  int visits[2] = {};
  std::atomic<int> arrived{0};
  // Both end together, on two threads.
  queue::global().apply(2, [&](std::size_t index) {
    ++visits[index];
    arrived.fetch_add(1, std::memory_order_relaxed);
    spin_until([&] { return arrived.load(std::memory_order_relaxed) == 2; });
  });
  for (const int each : visits) EXPECT(each == 1);
}

MODEL(once_shows_its_effects, 1000) {
  dispatch::once_flag flag;
  int calls = 0;
  const auto use = [&] {
    dispatch::once(flag, [&] { ++calls; });
    EXPECT(calls == 1);
  };
  together(use, use, use);
}

MODEL(cancellation_shows_what_came_before, 500) {
  const dispatch::work_item item{[] {}};
  int message = 0;
  together(
      [&] {
        message = 1;
        item.cancel();
      },
      [&] {
        if (item.is_cancelled()) EXPECT(message == 1);
      });
}

MODEL(submitted_item_outlives_its_handles, 500) {
  bool ran = false;
  auto first = std::make_unique<dispatch::work_item>([&] { ran = true; });
  auto second = std::make_unique<dispatch::work_item>(*first);
  const queue main = queue::main();
  together(
      [&] {
        main.async(*first);
        first.reset();
      },
      [&] {
        dawdle();
        second.reset();
      });
  dispatch::drain_main();
  EXPECT(ran);
}

MODEL(handler_sees_what_was_merged, 500) {
  use_strict_pool(1);
  const dispatch::or_source source{queue::global()};
  latch done{2};
  int messages[2] = {0, 0};
  source.on_event([&](std::uint64_t bits) {
    for (unsigned index = 0; index < 2; ++index) {
      if ((bits >> index & 1) == 0) continue;
      EXPECT(messages[index] == 1);
      done.arrive();
    }
  });
  source.activate();
  for (unsigned index = 0; index < 2; ++index) {
    messages[index] = 1;
    source.merge(1U << index);
    dawdle();
  }
  done.wait();
}

dispatch::task<int> answer_from_the_pool(int answer) {
  co_await queue::global();
  co_return answer;
}

dispatch::task<int> sum_of_answers() {
  const auto [first, second] =
      co_await dispatch::when_all(answer_from_the_pool(1), answer_from_the_pool(2));
  co_return first + second;
}

MODEL(last_coroutine_resumes_the_waiter, 400) {
  use_strict_pool(2);
  together([] { EXPECT(sum_of_answers().get() == 3); });
}

}  // namespace models::waits
