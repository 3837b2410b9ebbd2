// The pool: its inboxes and lanes alone, and then the handshakes by which workers sleep and wake.
#include "dispatch_model.hpp"

#include <atomic>
#include <memory>

namespace models::pool {

/// Carries a number, and is freed by whoever takes it.
struct letter : detail::task {
  explicit letter(int its_number) : task(nullptr), number(its_number) {}

  static int open(detail::task* item) {
    return std::unique_ptr<letter>(static_cast<letter*>(item))->number;
  }

  int number;
};

MODEL(token_has_one_holder, 2000) {
  letter token{0};
  detail::task_inbox inbox;
  EXPECT(inbox.leave_token(&token));
  int next[2] = {0, 0};
  const auto send = [&](int sender) {
    for (int i = 0; i < 2; ++i) {
      if (inbox.push(new letter(2 * i + sender)) == nullptr) continue;
      do {
        for (detail::task_list taken = inbox.take([](const detail::task&) {}); !taken.empty();) {
          const int number = letter::open(taken.pop());
          EXPECT(number / 2 == next[number % 2]++);
        }
      } while (!inbox.leave_token(&token));
    }
  };
  together([&] { send(0); }, [&] { send(1); });
  EXPECT(next[0] == 2 && next[1] == 2 && inbox.has_token());
}

MODEL(lane_never_hides_a_task, 2000) {
  detail::task_lane lane;
  letter first{1};
  letter second{2};
  lane.push(&first);
  lane.push(&second);
  together([&] { EXPECT(lane.pop() == &first); }, [&] { EXPECT(lane.has_tasks()); });
}

MODEL(lane_with_a_task_keeps_its_bit, 4000) {
  detail::backlog tasks;
  detail::run_queue own;
  detail::run_queue late;
  letter first{1};
  letter second{2};
  tasks.add(own);
  tasks.push(&own, 0, &first);
  EXPECT(own.lanes[0].pop() == &first);
  if (choose(2) == 0) EXPECT(tasks.occupied_lanes() == 0);
  together(
      [&] {
        const unsigned way = choose(3);
        if (way == 2) tasks.add(late);
        tasks.push(way == 0 ? nullptr : way == 1 ? &own : &late, 0, &second);
      },
      [&] { tasks.occupied_lanes(); }, [&] { tasks.occupied_lanes(); });
  EXPECT(tasks.likely_lanes() == 1);
}

MODEL(someone_sees_both_the_task_and_the_idle_worker, 8000) {
  detail::backlog tasks;
  letter first{1};
  letter second{2};
  detail::run_queue own;
  tasks.add(own);
  tasks.push(&own, 0, &first);
  EXPECT(own.lanes[0].pop() == &first);
  std::atomic<bool> idle{false};
  bool staffs[3] = {};
  together(
      [&] {
        tasks.push(&own, 0, &second);
        staffs[0] = idle.load();
      },
      [&] { staffs[1] = tasks.occupied_lanes() != 0 && idle.load(); },
      [&] {
        dawdle();
        idle.store(true);
        staffs[2] = tasks.likely_lanes() != 0;
      });
  EXPECT(staffs[0] || staffs[1] || staffs[2]);
}

MODEL(stranded_queue_is_served, 500) {
  detail::backlog tasks;
  detail::run_queue own;
  tasks.add(own);
  together(
      [&] {
        auto* const held_up = new detail::run_queue;
        tasks.add(*held_up);
        tasks.push(held_up, 0, new letter{1});
        tasks.strand(*held_up,
                     choose(2) == 0 ? detail::absence::asleep : detail::absence::long_task);
      },
      [&] {
        detail::task_lane* source = nullptr;
        spin_until([&] { return (source = tasks.source_for(own, 0)) != nullptr; });
        EXPECT(letter::open(source->pop()) == 1);
      });
}

MODEL(last_task_frees_its_slab, 500) {
  struct filled {
    detail::slab header;
    int tasks[2] = {};
  };
  auto* const memory = new filled;
  const auto finish = [memory](int index) {
    ++memory->tasks[index];
    memory->header.release(1);
  };
  together([&] { finish(0); }, [&] { finish(1); },
           [&] { memory->header.release(detail::slab::size - 2); });
}

void run_one(const queue& target) {
  latch done;
  int message = 1;
  target.async([&] {
    EXPECT(message++ == 1);
    done.arrive();
  });
  done.wait();
  EXPECT(message == 2);
}

MODEL(task_meets_a_worker_going_idle, 1500) {
  use_strict_pool();
  for (int i = 0; i < 3; ++i) {
    run_one(queue::global());
    dawdle();
  }
}

MODEL(submitters_race_from_a_cold_start, 1000) {
  checker::allow_timeouts(false);
  const auto submit = [] {
    run_one(queue::global(choose(2) == 0 ? dispatch::priority::high : dispatch::priority::normal));
    dawdle();
    run_one(queue::global());
  };
  together(submit, submit);
}

MODEL(submitters_race_for_the_last_thread, 1000) {
  checker::allow_timeouts(false);
  const bool by_limit = choose(2) == 0;
  dispatch::configure({.width = 2, .max_threads = by_limit ? 1 + choose(2) : 0});
  const auto submit = [&] {
    for (int i = 0; i < 2; ++i) {
      run_one(queue::global());
      dawdle();
    }
  };
  run_one(queue::global());
  checker::allow_new_threads(by_limit);
  together(submit, submit);
}

MODEL(task_does_not_wait_beside_an_idle_worker, 1000) {
  use_strict_pool(2);
  latch done;
  queue::global().async([&] {
    for (int i = 0; i < 2; ++i) {
      run_one(queue::global());
      dawdle();
    }
    done.arrive();
  });
  done.wait();
}

MODEL(waiting_worker_makes_room, 1000) {
  use_strict_pool(1);
  latch done;
  const dispatch::semaphore gate;
  queue::global().async([&] {
    gate.wait();
    done.arrive();
  });
  dawdle();
  queue::global().async([gate] { gate.signal(); });
  done.wait();
}

// Sleeps time out here: workers retire at any moment, and only the monitor can see to a task that
// is behind a blocked one.
MODEL(monitor_replaces_a_blocked_worker, 100) {
  dispatch::configure({.width = 1});
  run_one(queue::global());
  dawdle();
  latch done;
  queue::global().async([&] {
    run_one(choose(2) == 0 ? queue::global() : queue::serial("starved"));
    done.arrive();
  });
  done.wait();
}

MODEL(task_without_room_wakes_the_monitor, 400) {
  dispatch::configure({.width = 1});
  latch started;
  latch never;
  queue::global().async([&] {
    started.arrive();
    never.wait();
  });
  started.wait();
  for (int i = 0; i < 4; ++i) dawdle();
  const detail::pool& workers = detail::this_runtime().workers;
  const auto before = workers.beat();
  queue::global().async([] {});
  spin_until([&] { return workers.beat() > before + 1; });
}

MODEL(task_meets_a_retiring_worker, 500) {
  dispatch::configure({.width = 1});
  for (int i = 0; i < 3; ++i) {
    run_one(queue::global());
    dawdle();
  }
}

/// Has no events, so only an interruption ends a poll.
class quiet_poller final : public detail::idle_poller {
 public:
  bool wants_worker() noexcept override { return true; }
  void poll(detail::deadline until) noexcept override {
    ++polls_;
    interruption_.park(until);
  }
  void interrupt() noexcept override { interruption_.unpark(); }

 private:
  int polls_ = 0;  // One worker polls at a time.
  detail::parker interruption_;
};

MODEL(task_meets_a_worker_going_to_poll, 1000) {
  use_strict_pool();
  const auto submit = [] {
    for (int i = 0; i < 2; ++i) {
      dawdle();
      run_one(queue::global());
    }
  };
  together(submit, [&] {
    dawdle();
    detail::this_runtime().workers.set_poller(new quiet_poller);
    submit();
  });
}

}  // namespace models::pool
