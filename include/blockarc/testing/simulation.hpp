// Carries out what agenda.hpp decides, in place of the pool, the timer threads and the main loop.
//
// There is no scheduling thread: whoever waits, or finishes a task, takes the next step. A task is
// never run on a stack that waits, since that wait could then not end before the task had. So a
// wait hands over to a spare stack, which runs one task after another until one of them waits in
// turn or an earlier wait is to end. Where there are no fibers, tasks do nest on the one stack.
#pragma once

#include <blockarc/arc/synchronized.hpp>
#include <blockarc/testing/agenda.hpp>
#include <blockarc/testing/futures.hpp>
#include <blockarc/testing/monitors.hpp>
#include <blockarc/testing/shuffled_apply.hpp>
#include <blockarc/testing/witness.hpp>

#include <atomic>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class simulation final : public witness {
 public:
  explicit simulation(std::uint64_t seed)
      : witness(virtual_clock::origin), choices_(seed, hunting() ? &trial_->decisions : nullptr) {
    thread_state& thread = this_thread();
    if (thread.simulated == nullptr && thread.innermost_frame != nullptr) {
      refuse({"a testing::scheduler cannot be made inside a task"});
    }
    let_pool_settle();
    if (!runtime_.diverted.set(this)) refuse({"only one testing::scheduler can live at a time"});
    thread.simulated = this;
    thread.on_monitor = pass_monitor;
    former_main_ = runtime_.main_thread.exchange(this_thread_number(), std::memory_order_relaxed);
    former_stop_ = runtime_.main_stop.exchange(stop_request::none, std::memory_order_relaxed);
    worker_number_ = runtime_.threads_numbered.fetch_add(1, std::memory_order_relaxed) + 1;
    // Those of sources that an earlier scheduler had set, and that were armed only after its end.
    agenda_.phase = simulation_phase::dropping;
    while (clock_.has_timers()) clock_.fire_first();
    agenda_.phase = simulation_phase::running;
    // The turn may have been posted already. Taking it anyway makes every run start alike.
    agenda_.main_posted = true;
  }

  simulation(const simulation&) = delete;
  simulation& operator=(const simulation&) = delete;

  ~simulation() {
    if (this_thread().simulated != this || in_task()) {
      fatal({"a testing::scheduler was destroyed inside a task, or on another thread"});
    }
    const bool failed = failed_ || std::uncaught_exceptions() > exceptions_at_start_;
    if (!failed && hunting() && !agenda_.has_tasks() && trial_->finding.empty()) {
      trial_->finding = groups_.stuck_notification(clock_.first_timer() != end_of_time);
    }
    if (hunting() && groups_.has_notifications()) trial_->cut_short = true;
    if (!failed && fiber::available) drive(simulation_phase::finishing, wait_purpose::idleness);
    for (simulated_wait* each : agenda_.waits()) {
      if (BLOCKARC_DETAIL_EXCEPTIONS && each->may_throw) each->verdict = wait_verdict::unwound;
    }
    drive(simulation_phase::dropping, wait_purpose::all_done);
    runtime_.diverted.set(nullptr);
    leave_to_pool();
    if (forget_locks != nullptr) forget_locks();
    this_thread().simulated = nullptr;
    this_thread().on_monitor = nullptr;
    if (escaped_ && !failed) {
      attempt([&] { std::rethrow_exception(escaped_); }, [&] { report_exception(escaped_from_); });
    }
  }

  [[nodiscard]] bool in_task() const noexcept { return agenda_.test_waits(); }
  [[nodiscard]] agenda& plan() noexcept { return agenda_; }

  /// The test has failed, so what it gave its tasks may be gone: none of them is to go on.
  void mark_failed() noexcept { failed_ = true; }

  /// The first exception that has escaped a task since the last call, if any.
  std::exception_ptr take_escaped() noexcept { return std::exchange(escaped_, nullptr); }

  /// Runs tasks on behalf of the test, and throws what escaped one.
  void run(wait_purpose purpose, nanos until = end_of_time) {
    simulated_wait wait{purpose, true, until};
    block(wait);
    if (escaped_) std::rethrow_exception(take_escaped());
  }

  /// Runs what a test has left, and throws deadlock_error if a task then still waits.
  void finish() {
    if (!hunting() && forget_locks == nullptr) return run(wait_purpose::all_done);
    // Not by unwinding one task of a deadlock: the others would go on, and the test's locals, such
    // as the very locks, are gone.
    do {
      run(wait_purpose::idleness);
    } while ((!agenda_.waits().empty() || groups_.has_notifications()) &&
             agenda_.other_thread_acts());
    if (agenda_.waits().empty()) return;
    std::vector<simulated_wait*> others = agenda_.waits();
    simulated_wait newest = *others.back();
    others.pop_back();
    newest.verdict = clock_.has_timers() ? wait_verdict::endless : wait_verdict::stuck;
    throw_deadlock(newest, others);
  }

  /// Clauses about the waits and groups that may be why a test has returned false.
  [[nodiscard]] std::string describe_unfinished() const {
    return list_waits("; still blocked: ", agenda_.waits()) + groups_.describe();
  }

  /// Blocks, unless the event has happened.
  void await(simulated_wait& wait) {
    if (!deciding([&] { return wait.can_end(now()); })) block(wait);
  }

  void set_overtaking(bool allowed) noexcept { overtaking_ = allowed; }

  void advance(nanos span) {
    const nanos until = (std::min)(saturating_add(now(), span), end_of_time - 1);
    if (!in_task()) return run(wait_purpose::idleness, until);
    simulated_wait wait{wait_purpose::event, true, until};
    block(wait);
  }

  [[nodiscard]] nanos now() const noexcept override { return clock_.now(); }
  deadline translate(deadline moment) noexcept override { return clock_.translate(moment); }

  void allow_switch(const char* where) noexcept override {
    if (hunting() && overtaking_) give_way(false, where);
  }

  [[nodiscard]] bool dropping() const noexcept override {
    return agenda_.phase == simulation_phase::dropping;
  }

  static simulation& current() noexcept {
    return *static_cast<simulation*>(this_thread().simulated);
  }

  // The rest is for the models of locks.

  [[nodiscard]] const stacks::stack* running_task() const noexcept { return &stacks_.current(); }
  [[nodiscard]] bool is_monitor(const void* mutex) const noexcept { return monitors_.has(mutex); }
  [[nodiscard]] bool has_failed() const noexcept { return failed_ || escaped_; }

  /// A point of switching. A pause here, with another lock held, is what lets two orders meet.
  void before_lock(const char* where, bool holds_mutex) noexcept {
    if (holds_mutex || monitors_.is_inside(running_task())) agenda_.note_nested_lock();
    allow_switch(where);
  }

  /// Whether the caller is the condition of a run_until(), which cannot wait.
  [[nodiscard]] bool in_condition() const noexcept { return deciding_; }

  /// Call inside a catch clause, for an exception that cannot go on as it is.
  void keep_failure() noexcept {
    if (in_task() || trial_ != nullptr) intercept_exception(false);
  }

  bool condition_met_lock = false;  // So what it has read may be half changed.
  void (*forget_locks)() noexcept = nullptr;

 private:
  using step = simulation_step;

  // A worker still holds its queue for a moment after the last task, and would take the next one.
  // Those that do not finish within a second are not waited for again.
  void let_pool_settle() const noexcept {
    static std::atomic<unsigned> lasting{0};
    const deadline give_up = deadline::in(1000 * millisecond);
    unsigned load = 0;
    while ((load = runtime_.workers.load()) > lasting && !give_up.passed()) nap();
    lasting = load;
  }

  void drive(simulation_phase phase, wait_purpose purpose) noexcept {
    agenda_.phase = phase;
    simulated_wait wait{purpose, false};
    block(wait);
  }

  /// Gives back the main queue, and what other threads have posted at the last moment.
  void leave_to_pool() noexcept {
    runtime_.main_thread.store(former_main_, std::memory_order_relaxed);
    runtime_.main_stop.store(former_stop_, std::memory_order_relaxed);
    if (agenda_.main_posted) runtime_.main_wakeup.unpark();
    agenda_.forward_mail(runtime_.workers);
  }

  /// Conditions of waits are evaluated only in here.
  template <class Decide>
  std::invoke_result_t<Decide> deciding(Decide decide) noexcept {
    deciding_ = true;
    const auto decision = decide();
    deciding_ = false;
    return decision;
  }

  step next_step() noexcept {
    if (trial_ != nullptr) trial_->steps.fetch_add(1, std::memory_order_relaxed);
    for (;; tell_of_delay()) {
      const step next = deciding([this] { return agenda_.next(escaped_ != nullptr); });
      if (next.what != step::kind::delay) return next;
    }
  }

  void block(simulated_wait& wait) {
    if (deciding_) fatal({"the condition of run_until made a blocking call"});
    // The tasks that run meanwhile share this thread's errno.
    const scope_exit own_errno{[before = errno] { errno = before; }};
#if BLOCKARC_DETAIL_DIAGNOSTICS
    std::atomic<unsigned>& waits = this_ledger().simulated_waits;
    waits.fetch_add(1, std::memory_order_relaxed);
    const scope_exit resumed{[&] { waits.fetch_sub(1, std::memory_order_relaxed); }};
#endif
    const bool is_test = !in_task();
    wait.owner = &stacks_.current();
    agenda_.add(wait);
    const bool blocks = !wait.drives() && wait.purpose != wait_purpose::overtaking;
    if (blocks) tell("blocks in ", wait.name());
    step next = next_step();
    const bool overtaken = !blocks && wait.what != nullptr && next.wait != &wait;
    if (overtaken) tell("is overtaken ", wait.what);
    std::vector<begun_task> own_tasks = std::move(begun_);
    for (; next.wait != &wait; next = next_step()) {
      if constexpr (fiber::available) {
        handed_over_ = next;
        next.wait != nullptr ? stacks_.switch_to(*next.wait->owner) : stacks_.switch_to_spare();
        break;
      } else {
        task_state own;
        own.swap_with_thread();
        perform(next);
        own.swap_with_thread();
      }
    }
    begun_ = std::move(own_tasks);
    if (blocks || overtaken) {
      tell(wait.verdict == wait_verdict::none ? "resumes" : "can never go on");
    }
    // What escaped a task is the cause of the deadlock, or is that very error.
    if (is_test && wait.may_throw && escaped_ && agenda_.found_deadlock()) {
      std::rethrow_exception(take_escaped());
    }
    if (wait.verdict != wait_verdict::none) throw_deadlock(wait, agenda_.waits());
  }

  [[noreturn]] void throw_deadlock(const simulated_wait& failed,
                                   const std::vector<simulated_wait*>& others) {
    const std::string text = explain(failed, others) + groups_.describe();
    const bool may_be_lost = BLOCKARC_DETAIL_EXCEPTIONS && trial_ != nullptr;
    if (may_be_lost && trial_->deadlock.empty()) trial_->deadlock = text;
    refuse<dispatch::deadlock_error>({text});
  }

  static void serve() noexcept {
    for (;;) {
      simulation& owner = current();  // The stack may have served an earlier seed.
      step next = owner.handed_over_;
      for (; next.wait == nullptr; next = owner.next_step()) owner.perform(next);
      owner.stacks_.rest(*next.wait->owner);
    }
  }

  void perform(const step& next) noexcept {
    thread_state& thread = this_thread();
    begun_.clear();
    thread.serial_number = worker_number_;
    thread.innermost_frame = &runtime_.global_frames[next.posted.priority];
    if (next.what == step::kind::task) {
      next.posted.item->run(next.posted.item);
    } else if (next.what == step::kind::timer) {
      clock_.fire_first();
    } else {
      thread.serial_number = runtime_.main_thread.load(std::memory_order_relaxed);
      thread.innermost_frame = nullptr;
      agenda_.main_posted = false;
      runtime_.main_frame.queue->take_main_turn(1);
    }
    release_entries(thread, 0);
    thread.autoreleased.free();
    agenda_.note_change();
  }

  void post(task* item, unsigned priority) noexcept override {
    item != nullptr ? agenda_.post(item, priority) : agenda_.main_posted.store(true);
  }

  bool sleep(parker& wakeup, deadline until, wait_kind kind) override {
    if (&wakeup == &runtime_.main_wakeup) return await_main_work();
    const bool polling = kind == wait_kind::polling || kind == wait_kind::searching;
    simulated_wait wait{polling ? wait_purpose::poll : wait_purpose::event,
                        kind != wait_kind::binding, polling ? end_of_time : translate(until).at,
                        [](const void* awaited) noexcept {
                          return static_cast<const parker*>(awaited)->has_notice();
                        },
                        &wakeup};
    if (kind == wait_kind::searching) wait.what = "a wait";
    block(wait);
    return wakeup.has_notice() && wakeup.park();
  }

  bool await_main_work() {
    simulated_wait wait{
        wait_purpose::main_work, true, end_of_time, [](const void* /*none*/) noexcept {
          return current().agenda_.main_posted ||
                 this_runtime().main_stop.load(std::memory_order_relaxed) != stop_request::none;
        }};
    block(wait);
    agenda_.main_posted = false;
    return true;
  }

  // The condition of run_until() belongs to no task, and cannot wait. If a paused task has the
  // mutex, that keeps other threads out for the condition too, which must then leave it alone.
  static bool pass_monitor(const void* mutex, bool entering) {
    simulation& owner = current();
    if (owner.deciding_) {
      const bool admitted = owner.monitors_.admits({mutex, nullptr});
      if (!admitted && owner.hunting()) owner.condition_met_lock = true;
      return admitted;
    }
    if (!entering) {
      owner.monitors_.leave(mutex);
      owner.allow_switch("after synchronized");
      return false;
    }
    const monitors::scope wanted{mutex, &owner.stacks_.current()};
    owner.before_lock("before synchronized", false);
    simulated_wait wait{
        wait_purpose::event,
        !in_destructor(),
        end_of_time,
        [](const void* subject) noexcept {
          return current().monitors_.admits(*static_cast<const monitors::scope*>(subject));
        },
        &wanted,
        "a wait for synchronized"};
    owner.await(wait);
    owner.monitors_.enter(wanted);
    return true;
  }

  // Not on a single stack, where the task that overtakes might wait for the one beneath it.
  void give_way(bool may_throw, const char* where = nullptr) {
    if (!fiber::available || dropping() || deciding_ || switches_barred != 0) return;
    simulated_wait wait{.purpose = wait_purpose::overtaking, .may_throw = may_throw, .what = where};
    block(wait);
  }

  void pause() override {
    if (overtaking_) give_way(!hunting() || !in_destructor(), "at a call that could wait");
  }

  void yield() override { give_way(!in_destructor(), "at a yield"); }

  bool prolong_turn(bool optional) noexcept override {
    if (optional && choices_.candidate(2) == 0) return false;
    give_way(false);
    return true;
  }

  void shuffle(task_list& items) noexcept override { choices_.shuffle_front(items); }

  void apply(std::size_t count, range_body body) override { shuffled_apply(choices_, count, body); }

  void adopt_promise(void* promise) override {
    hook_future(promise, [](simulated_wait& wait) {
      if (this_thread().simulated != nullptr && !current().deciding_) current().await(wait);
    });
  }

  bool intercept_exception(bool has_handler) noexcept override {
    if (dropping()) return true;
    if (has_handler) return false;
    if (!escaped_) {
      escaped_ = std::current_exception();
      const frame* inside = this_thread().innermost_frame;
      escaped_from_ = inside != nullptr ? inside->queue->label() : "main";
    }
    return true;
  }

  runtime& runtime_ = ensure_runtime();
  choices choices_;
  virtual_clock clock_;
  agenda agenda_{choices_, clock_, hunting()};
  std::optional<stacks> own_stacks_;
  stacks& stacks_ = stack_keeper::stacks_or(own_stacks_, serve);
  monitors monitors_;
  step handed_over_;  // To the spare stack that is being switched to.

  std::uint64_t worker_number_ = 0;
  std::uint64_t former_main_ = 0;
  stop_request former_stop_ = stop_request::none;

  std::exception_ptr escaped_;
  std::string escaped_from_;
  const int exceptions_at_start_ = std::uncaught_exceptions();
  bool failed_ = false;
  bool overtaking_ = hunting();
  bool deciding_ = false;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
