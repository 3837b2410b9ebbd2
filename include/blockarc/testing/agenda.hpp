// What a simulation does next. The first of these that applies:
//
//   1. the seed's pick among posted tasks, waits that can end, and a timer that is due (under
//      hunt(), the clock may first move to the next deadline);
//   2. a task of the main queue, although the test, which is the main thread, is blocked;
//   3. a look around for a waiting sync, as its timeout would give it;
//   4. moving the clock to the next deadline, if any wait is left that this could end;
//   5. returning to a test that waits for idleness;
//   6. a deadlock_error: for each waiting task in turn, newest first, and then for the test.
#pragma once

#include <blockarc/testing/choices.hpp>
#include <blockarc/testing/virtual_clock.hpp>
#include <blockarc/testing/waits.hpp>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct ranked_task : posted_task {
  contender runner{};
};

struct simulation_step {
  enum class kind : unsigned char { resume, task, main_turn, timer, delay };

  kind what = kind::resume;
  simulated_wait* wait = nullptr;
  posted_task posted{};
};

enum class simulation_phase : unsigned char {
  running,
  finishing,  // Tasks that have begun go on while they can, and nothing else happens.
  dropping,   // Waits are unwound, timers abandoned, and tasks disposed of.
};

class agenda {
 public:
  using step = simulation_step;

  agenda(choices& seeded, virtual_clock& clock, bool hunting) noexcept
      : choices_(seeded), clock_(clock) {
    if (!hunting) return;
    ranking_.emplace(seeded);
    for (contender* each : {&running_, &main_queue_, &timers_}) *each = ranking_->newcomer();
  }

  simulation_phase phase = simulation_phase::running;
  std::uint64_t patience = 100'000;
  nanos thread_grace = 0;
  nanos max_delay = 100 * millisecond;
  std::atomic<bool> main_posted{false};

  /// From any thread.
  void post(task* item, unsigned priority) noexcept {
    const spin_guard guard{inbox_lock_};
    inbox_[priority].push(item);
    has_mail_.store(true, std::memory_order_relaxed);
  }

  /// Once nobody can post here any more.
  void forward_mail(pool& workers) noexcept {
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      while (!inbox_[priority].empty()) workers.post(inbox_[priority].pop(), priority);
    }
  }

  [[nodiscard]] const std::vector<simulated_wait*>& waits() const noexcept { return waits_; }
  [[nodiscard]] bool found_deadlock() const noexcept { return !condemned_.empty(); }

  /// Whether any task is posted or waiting.
  [[nodiscard]] bool has_tasks() const noexcept {
    return has_mail_.load(std::memory_order_relaxed) || main_posted || !tasks_.empty() ||
           !turns_.empty() || !waits_.empty();
  }

  /// Something has happened that a waiting sync may want to know of.
  void note_change() noexcept { ++changes_; }

  void note_nested_lock() noexcept {
    if (ranking_) ranking_->note_nested_lock();
  }

  /// Nothing else runs until the test waits, so this tells whether a task is calling.
  [[nodiscard]] bool test_waits() const noexcept { return test_waits_; }

  void add(simulated_wait& wait) {
    const bool is_test = !test_waits_;
    waits_.insert(is_test ? waits_.begin() : waits_.end(), &wait);
    if (is_test) {
      test_waits_ = true;
      moves_ = 0;
      condemned_.clear();
    }
    if (wait.purpose != wait_purpose::poll || wait.subject != std::exchange(polled_, nullptr)) {
      note_change();
    }
    wait.looked_at = changes_;
    wait.waiter = running_;
    wait.waiter.ready_since = end_of_time;
    paused_ = wait.purpose == wait_purpose::overtaking ? &wait : nullptr;
  }

  /// A wait that is to be resumed is no longer listed. `test_failed` spares the other tasks a
  /// deadlock_error.
  step next(bool test_failed) {
    for (;;) {
      if (step chosen; pick(chosen)) return chosen;
      simulated_wait& test = *waits_.front();
      if (phase == simulation_phase::finishing) return resume(test);
      if (test.purpose != wait_purpose::main_work && main_posted) return take_main_turn();
      if (simulated_wait* poll = stale_poll()) {
        polled_ = poll->subject;
        return resume(*poll);
      }
      const bool alone = waits_.size() == 1;
      if (test.drives() && test.until <= clock_.now() && resumable(0)) return resume(test);
      if (test.drives() && test.until == end_of_time && alone) return resume(test);
      if (!test.drives() && other_thread_acts()) continue;
      const nanos due = next_deadline();
      if (due != end_of_time && worth_moving_to(due)) {
        clock_.move_to(due);
        delayed_ = 0;
        continue;
      }
      if (test.purpose == wait_purpose::idleness && resumable(0)) return resume(test);
      simulated_wait& victim = choose_victim(test_failed);
      victim.verdict = due == end_of_time ? wait_verdict::stuck : wait_verdict::endless;
      const step last = resume(victim);
      if (!victim.may_throw) fatal({explain(victim, waits_)});
      return last;
    }
  }

  /// Waits in real time for another thread to post a task or end a wait.
  [[nodiscard]] bool other_thread_acts() const noexcept {
    if (thread_grace == 0) return false;
    for (const deadline give_up = deadline::in(thread_grace); !give_up.passed(); nap()) {
      if (has_mail_.load(std::memory_order_relaxed) || main_posted) return true;
      for (std::size_t index = first_resumable(); index < waits_.size(); ++index) {
        if (waits_[index]->can_end(clock_.now())) return true;
      }
    }
    return false;
  }

 private:
  // Each step looks at every wait, and each wait has a stack. So beyond this many, new tasks start
  // only when nothing else can run, much as they would wait for a thread of the real pool.
  static constexpr std::size_t crowd = 64;

  // Without fibers, each wait lies on top of the earlier ones.
  [[nodiscard]] std::size_t first_resumable() const noexcept {
    return fiber::available ? 0 : waits_.size() - 1;
  }
  [[nodiscard]] bool resumable(std::size_t index) const noexcept {
    return index >= first_resumable();
  }

  step resume(simulated_wait& wait) noexcept {
    if (&wait == waits_.front()) test_waits_ = false;
    if (wait.drives()) delayed_ = 0;
    running_ = wait.waiter;
    paused_ = nullptr;
    waits_.erase(std::find(waits_.begin(), waits_.end(), &wait));
    return {step::kind::resume, &wait};
  }

  step take_main_turn() noexcept {
    running_ = {.rank = main_queue_.rank};
    main_queue_.ready_since = end_of_time;
    paused_ = nullptr;
    return {step::kind::main_turn};
  }

  // What has been posted since the last step is the work of whatever ran in it.
  void open_mail() {
    if (!has_mail_.load(std::memory_order_relaxed)) return;
    note_change();
    const spin_guard guard{inbox_lock_};
    has_mail_.store(false, std::memory_order_relaxed);
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      while (!inbox_[priority].empty()) {
        task* item = inbox_[priority].pop();
        const bool serial = item->kind == task_kind::turn && queue_state::has_serial_work(*item);
        (serial ? turns_ : tasks_)
            .push_back({{item, priority},
                        ranking_ ? ranking_->posted_by(running_, *item, serial) : contender{}});
      }
    }
  }

  bool pick(step& chosen) {
    open_mail();
    const nanos now = clock_.now();
    ready_.clear();
    for (std::size_t index = waits_.size(); index-- > first_resumable();) {
      simulated_wait& wait = *waits_[index];
      if (wait.verdict == wait_verdict::unwound) {
        chosen = resume(wait);
        return true;
      }
      if (wait.can_end(now)) ready_.push_back(&wait);
    }
    if (phase == simulation_phase::finishing) {
      if (ready_.empty() || ++moves_ > patience) return false;
      chosen = resume(*ready_.front());
      return true;
    }
    const bool dropping = phase == simulation_phase::dropping;
    const std::size_t timer =
        (dropping ? clock_.has_timers() : clock_.first_timer() <= now) ? 1 : 0;
    const std::size_t main = waits_.front()->drives() && main_posted ? 1 : 0;
    const bool crowded = waits_.size() > crowd;
    const std::size_t turns = crowded && !ready_.empty() ? 0 : turns_.size();
    const std::size_t begun = ready_.size() + timer + main + turns;
    const std::size_t tasks = crowded && begun != 0 ? 0 : tasks_.size();
    if (begun + tasks == 0) return false;

    const bool ranked = ranking_ && !dropping && begun + tasks <= ranking::largest_field;
    std::size_t index = ranked ? choose_by_rank(timer != 0, main != 0, tasks, turns)
                               : choices_.candidate(begun + tasks);
    if (ranked && delay(*field_[index])) {
      chosen = {step::kind::delay};
      return true;
    }
    paused_ = nullptr;
    const auto among = [&](std::size_t count) {
      if (index < count) return true;
      index -= count;
      return false;
    };
    if (among(ready_.size())) {
      chosen = resume(*ready_[ready_.size() - 1 - index]);
    } else if (among(timer)) {
      running_ = {.rank = timers_.rank, .has_heir = true};
      timers_.ready_since = end_of_time;
      chosen = {step::kind::timer};
    } else if (among(main)) {
      chosen = take_main_turn();
    } else {
      auto& list = among(tasks) ? tasks_ : turns_;
      chosen = {step::kind::task, nullptr, list[index]};
      running_ = list[index].runner;
      if (ranked) {  // Keeps the order, so that the plainest choice is the oldest task.
        list.erase(list.begin() + static_cast<std::ptrdiff_t>(index));
      } else {
        list[index] = list.back();
        list.pop_back();
      }
    }
    return true;
  }

  /// Lists the candidates in `field_`, in the order in which pick() counts them.
  std::size_t choose_by_rank(bool timer, bool main, std::size_t tasks, std::size_t turns) {
    field_.clear();
    std::size_t running = 0;
    for (std::size_t index = ready_.size(); index-- != 0;) {
      if (ready_[index] == paused_) running = field_.size();
      field_.push_back(&ready_[index]->waiter);
    }
    if (timer) field_.push_back(&timers_);
    if (main) field_.push_back(&main_queue_);
    for (std::size_t each = 0; each < tasks; ++each) field_.push_back(&tasks_[each].runner);
    for (std::size_t each = 0; each < turns; ++each) field_.push_back(&turns_[each].runner);
    for (contender* each : field_) each->ready_since = (std::min)(each->ready_since, clock_.now());
    return ranking_->choose(field_, running);
  }

  // May move the clock although `chosen` could run. All the delays between two moments when nothing
  // can run share one budget, so a chain of tasks is no later than a single one. The clock still
  // keeps the promises that the test has had: it stands while the test could go on, stops at the
  // end of an advance(), and in run_until_idle() moves only for a task's timeout.
  bool delay(const contender& chosen) {
    const simulated_wait& test = *waits_.front();
    const bool test_is_ready = !ready_.empty() && ready_.back() == &test;
    if (test_is_ready && test.purpose != wait_purpose::main_work) return false;
    const nanos now = clock_.now();
    nanos due = clock_.first_timer();
    nanos last_timeout = 0;
    for (const simulated_wait* each : waits_) {
      if (each->drives() || each->until == end_of_time || each->until <= now) continue;
      due = (std::min)(due, each->until);
      last_timeout = (std::max)(last_timeout, each->until);
    }
    const nanos reach = !test.drives()              ? end_of_time - 1
                        : test.until != end_of_time ? test.until
                                                    : last_timeout;
    if (due <= now || due > reach || due - now > max_delay - delayed_) return false;
    if (!ranking_->delays(chosen, now)) return false;
    delayed_ += due - now;
    clock_.move_to(due);
    return true;
  }

  [[nodiscard]] simulated_wait* stale_poll() const noexcept {
    for (std::size_t index = first_resumable(); index < waits_.size(); ++index) {
      simulated_wait* wait = waits_[index];
      if (wait->purpose == wait_purpose::chance) return wait;
      if (wait->purpose == wait_purpose::poll && wait->looked_at != changes_) return wait;
    }
    return nullptr;
  }

  [[nodiscard]] nanos next_deadline() const noexcept {
    nanos due = clock_.first_timer();
    for (const simulated_wait* each : waits_) {
      if (each->until > clock_.now()) due = (std::min)(due, each->until);
    }
    return due;
  }

  // Whether timers that keep setting themselves will ever end a wait cannot be known. When patience
  // runs out, every deadline that exists by then is still reached, so that a fast timer cannot hide
  // a distant one.
  bool worth_moving_to(nanos due) {
    if (moves_++ == patience) {
      horizon_ = clock_.last_timer();
      for (const simulated_wait* each : waits_) {
        if (each->until != end_of_time) horizon_ = (std::max)(horizon_, each->until);
      }
    }
    return moves_ <= patience || due <= horizon_;
  }

  // A sync is held up by some other wait if by any, so it is chosen last. A task that catches the
  // error and waits again is passed over, so that the test gets to hear of it.
  simulated_wait& choose_victim(bool test_failed) {
    simulated_wait& test = *waits_.front();
    const auto rank = [&](const simulated_wait& wait) {
      if (!wait.may_throw) return 0;
      if (&wait == &test) return test_failed ? 5 : 2;
      if (std::count(condemned_.begin(), condemned_.end(), wait.owner) != 0) return 1;
      return wait.is_sync() ? 3 : 4;
    };
    simulated_wait* victim = waits_.back();
    for (std::size_t index = waits_.size(); index-- > first_resumable();) {
      if (rank(*waits_[index]) > rank(*victim)) victim = waits_[index];
    }
    condemned_.push_back(victim->owner);
    return *victim;
  }

  choices& choices_;
  virtual_clock& clock_;

  spin_lock inbox_lock_;  // Guards `inbox_`. Taken after the pool's.
  task_list inbox_[priority_count];
  std::atomic<bool> has_mail_{false};

  std::vector<ranked_task> tasks_;      // Of global queues, and turns of concurrent ones.
  std::vector<ranked_task> turns_;      // Those on which a serial queue depends.
  std::vector<simulated_wait*> waits_;  // The test's, and then the others, oldest first.
  bool test_waits_ = false;
  std::vector<simulated_wait*> ready_;  // Scratch space of pick().
  std::uint64_t changes_ = 0;
  const void* polled_ = nullptr;  // The subject of the poll that is looking around.

  // Only under hunt().
  std::optional<ranking> ranking_;
  contender running_;
  contender main_queue_;
  contender timers_;
  const simulated_wait* paused_ = nullptr;  // That of the running task, if it could go on.
  std::vector<contender*> field_;           // Scratch space of pick().
  nanos delayed_ = 0;

  // Since the test began its wait.
  std::uint64_t moves_ = 0;
  nanos horizon_ = 0;
  std::vector<const stacks::stack*> condemned_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
