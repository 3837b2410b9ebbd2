// The spin lock, and the parker with the futex under it.
#include "model.hpp"

#include <blockarc/detail/parker.hpp>
#include <blockarc/detail/spin_lock.hpp>

namespace models::locks {

MODEL(lock_excludes, 3000) {
  detail::spin_lock lock;
  int count = 0;
  const auto add = [&] {
    const detail::spin_guard guard{lock};
    ++count;
  };
  together(add, add, add);
  EXPECT(count == 3);
}

MODEL(next_holder_frees_the_lock, 3000) {
  struct shared {
    detail::spin_lock lock;
    int users = 2;
  };
  const auto leave = [state = new shared] {
    state->lock.lock();
    const bool last = --state->users == 0;
    state->lock.unlock();
    if (last) delete state;
  };
  together(leave, leave);
}

MODEL(sleeper_frees_its_parker, 5000) {
  auto* const wakeup = new detail::parker;
  int message = 0;
  together(
      [&] {
        message = 1;
        wakeup->unpark();
      },
      [&] {
        EXPECT(wakeup->park());
        delete wakeup;
        EXPECT(message == 1);
      });
}

MODEL(parkers_take_turns, 5000) {
  detail::parker first;
  detail::parker second;
  int turn = 0;
  together(
      [&] {
        for (int round = 0; round < 2; ++round) {
          EXPECT(turn++ == 2 * round);
          second.unpark();
          EXPECT(first.park());
        }
      },
      [&] {
        for (int round = 0; round < 2; ++round) {
          EXPECT(second.park());
          EXPECT(turn++ == 2 * round + 1);
          first.unpark();
        }
      });
}

MODEL(notice_outlasts_a_timeout, 5000) {
  detail::parker wakeup;
  int message = 0;
  together(
      [&] {
        message = 1;
        wakeup.unpark();
      },
      [&] {
        const auto limit = detail::deadline::in(detail::millisecond);
        if (!wakeup.park(limit)) EXPECT(limit.passed() && wakeup.park());
        EXPECT(message == 1 && !wakeup.has_notice());
      });
}

MODEL(nudge_loses_no_notice, 3000) {
  detail::parker wakeup;
  int message = 0;
  together([&] { wakeup.nudge(); },
           [&] {
             message = 1;
             wakeup.unpark();
           },
           [&] {
             EXPECT(wakeup.park() || wakeup.park());
             EXPECT(message == 1);
           });
}

}  // namespace models::locks
