// The stress test's operations on queues, groups, semaphores, work items and sources.
#include "stress/world.hpp"

#include <cstdint>
#include <new>

#include "support/allocations.hpp"

namespace stress {
namespace {
namespace queues {

/// The body of every task: checks the lane's exclusion, and may go on to another operation.
void visit(actor who, lane& place, bool barrier) {
  const bool writes = barrier || place.serial;
  const std::int64_t weight = writes ? 1000 : 1;
  require(place.queue.is_current(), "a task runs on its queue");
  const std::int64_t inside = place.inside.add(weight);
  require(writes ? inside == weight : inside < 1000, "a barrier or a serial task runs alone");
  require(place.writes == place.writes_made.get(), "a task sees the writes before it");
  if (writes) place.writes = place.writes_made.add(1);
  if (who.depth < 3 && who.roll.one_in(2)) act(who);
  place.inside.add(-weight);
}

auto task(actor& who, lane& place, bool barrier = false) {
  return [next = who.child(), &place, barrier, token = who.shared.outstanding.token()] {
    visit(next, place, barrier);
    next.shared.owed.add(-1);
  };
}

void submit(actor& who) {
  lane& place = who.roll.pick(who.shared.lanes);
  who.shared.owed.add(1);
  if (who.roll.one_in(5)) {
    place.queue.barrier_async(task(who, place, true));
  } else {
    place.queue.async(task(who, place));
  }
}

void submit_without_memory(actor& who) {
  lane& place = who.roll.pick(who.shared.lanes);
  const dispatch::group group;
  try {
    const support::fail_allocation failure{who.roll.below(3)};
    if (who.roll.one_in(2)) {
      group.async(place.queue, task(who, place));
    } else {
      place.queue.after(who.roll.moment(), task(who, place));
    }
  } catch (const std::bad_alloc&) {
    require(group.wait_for(std::chrono::seconds{0}), "refused work does not enter its group");
    return;
  }
  who.shared.owed.add(1);
}

void call(actor& who) {
  lane& place = who.roll.pick(who.shared.lanes);
  const bool barrier = who.roll.one_in(4);
  const actor next = who.child();
  bool ran = false;
  const auto body = [&] {
    ran = true;
    visit(next, place, barrier);
  };
  try {
    barrier ? place.queue.barrier_sync(body) : place.queue.sync(body);
    require(ran, "a sync that returns has run");
  } catch (const dispatch::deadlock_error&) {
    require(!ran && who.depth != 0, "only a caller that holds a queue gets deadlock_error");
  }
}

void keep_order(actor& who) {
  if (who.depth != 0) return;
  const auto queue = dispatch::queue::serial("order", who.roll.pick(who.shared.lanes).queue);
  unsigned next = 0;
  const unsigned count = who.roll.below(40);
  for (unsigned each = 0; each < count; ++each) {
    queue.async([&next, each] { require(next++ == each, "a serial queue keeps its order"); });
    if (who.roll.one_in(20)) queue.set_target(who.roll.pick(who.shared.lanes).queue);
  }
  require(queue.sync([&] { return next; }) == count, "sync comes after earlier work");
}

void rearrange(actor& who) {
  const auto& lanes = who.shared.lanes;
  const unsigned index = who.roll.below(lanes.size());
  const dispatch::queue& queue = lanes[index].queue;
  const bool suspend = who.roll.one_in(2);
  if (suspend) queue.suspend();
  // Only towards lower indices, so that no cycle forms.
  if (index != 0 && who.roll.one_in(3)) {
    queue.set_target(lanes[who.roll.below(index)].queue);
  } else if (who.roll.one_in(12)) {
    queue.set_target(dispatch::queue::main());
  } else {
    queue.set_target(dispatch::queue::global(static_cast<dispatch::priority>(who.roll.below(4))));
  }
  if (suspend) queue.resume();
}

void drop_suspended_queue(actor& who) {
  const auto queue = dispatch::queue::concurrent("dropped", who.roll.pick(who.shared.lanes).queue);
  queue.suspend();
  who.shared.owed.add(1);
  queue.async([&owed = who.shared.owed, token = who.shared.outstanding.token()] { owed.add(-1); });
}

void gather(actor& who) {
  const dispatch::group group;
  const arc::byref<std::array<bool, 4>> done;
  for (std::size_t each = 0; each < done->size(); ++each) {
    group.async(who.roll.pick(who.shared.lanes).queue, [done, each] { (*done)[each] = true; });
  }
  const auto check = [done, token = who.shared.outstanding.token()] {
    require(*done == std::array{true, true, true, true}, "a group empties after all its tasks");
  };
  group.notify(who.roll.pick(who.shared.lanes).queue, check);
  if (who.depth == 0 && who.roll.one_in(4)) group.wait();
  if (group.wait_for(who.roll.moment() / 10)) check();
}

unsigned count_leaves(unsigned depth, dispatch::priority level, bool joins) {
  if (depth == 0) return 1;
  const dispatch::group group;
  unsigned left = 0;
  group.async(dispatch::queue::global(level),
              [&] { left = count_leaves(depth - 1, level, joins); });
  const unsigned right = count_leaves(depth - 1, level, joins);
  joins ? group.join() : group.wait();
  return left + right;
}

void fork_and_join(actor& who) {
  const unsigned depth = who.roll.below(4);
  const auto level = static_cast<dispatch::priority>(who.roll.below(4));
  require(count_leaves(depth, level, !who.roll.one_in(4)) == 1U << depth, "a join sees every fork");
}

void share_places(actor& who) {
  const unsigned width = 1 + who.roll.below(3);
  const auto queue =
      dispatch::queue::limited("limited", width, who.roll.pick(who.shared.lanes).queue);
  const auto visit_place = [width, inside = arc::make<tally>(),
                            token = who.shared.outstanding.token()] {
    require(inside->add(1) <= width, "a limited queue keeps to its width");
    maybe_yield();
    inside->add(-1);
  };
  for (unsigned left = who.roll.below(8); left != 0; --left) queue.async(visit_place);
  if (who.depth == 0) queue.apply(who.roll.below(4), [&](std::size_t) { visit_place(); });
}

void take_turn(actor& who) {
  world& shared = who.shared;
  if (who.roll.one_in(2)) {
    shared.turn.wait();
  } else if (!shared.turn.wait_for(who.roll.moment() / 10)) {
    return;
  }
  maybe_yield();
  require(++shared.turns_taken == shared.turns_granted.add(1), "a semaphore of 1 excludes");
  shared.turn.signal();
}

void race_cancellation(actor& who) {
  const arc::byref<std::array<int, 1>> runs;
  const dispatch::work_item item =
      who.roll.pick(who.shared.lanes)
          .queue.after(who.roll.moment() / 4,
                       [runs, token = who.shared.outstanding.token()] { ++runs->front(); });
  item.notify(dispatch::queue::global(), [runs, item, token = who.shared.outstanding.token()] {
    require(runs->front() == 1 || (runs->front() == 0 && item.is_cancelled()),
            "a work item runs once unless it is cancelled");
  });
  item.wait_for(who.roll.moment() / 4);
  if (who.roll.one_in(2)) item.cancel();
}

void iterate(actor& who) {
  std::vector<int> visits(who.roll.below(30));
  dispatch::queue::global().apply(visits.size(), [&](std::size_t i) { ++visits[i]; });
  require(visits == std::vector<int>(visits.size(), 1), "apply visits each index once");
}

void initialise(actor& who) {
  const unsigned index = who.roll.below(who.shared.flags.size());
  dispatch::once(who.shared.flags[index], [&] {
    maybe_yield();
    ++who.shared.initialised[index];
  });
  require(who.shared.initialised[index] == 1, "once runs once, and is seen");
}

void merge_events(actor& who) {
  constexpr std::uint64_t merges = 4;
  const dispatch::add_source source{who.roll.pick(who.shared.lanes).queue};
  const arc::byref<std::array<std::uint64_t, 1>> sum;
  source.on_event([sum, source](std::uint64_t value) {
    if ((sum->front() += value) == merges) source.cancel();
  });
  source.on_cancel([sum, token = who.shared.outstanding.token()] {
    require(sum->front() == merges, "a source loses no merge");
  });
  for (std::uint64_t each = 0; each < merges; ++each) {
    dispatch::queue::global().async([source] { source.merge(1); });
    source.activate();
  }
}

void tick(actor& who) {
  const dispatch::timer_source timer{who.roll.pick(who.shared.lanes).queue};
  const arc::byref<std::array<bool, 1>> cancelled;
  timer.on_event([cancelled] { require(!cancelled->front(), "no event follows cancellation"); });
  timer.on_cancel([cancelled, token = who.shared.outstanding.token()] {
    require(!std::exchange(cancelled->front(), true), "the cancel handler runs once");
  });
  timer.set(who.roll.moment() / 4, std::chrono::microseconds{100});
  timer.activate();
  // The timer is cancelled when this task drops the last handle.
  dispatch::queue::global().after(who.roll.moment(), [timer, again = who.roll.moment()] {
    timer.set(std::chrono::system_clock::now() + again);
  });
}

}  // namespace queues
}  // namespace

std::span<const operation> dispatch_operations() {
  using namespace queues;
  static constexpr operation all[] = {
      submit,        submit,       submit,     submit,    submit_without_memory, call,
      call,          call,         keep_order, rearrange, drop_suspended_queue,  gather,
      fork_and_join, share_places, take_turn,  take_turn, race_cancellation,     iterate,
      initialise,    merge_events, tick};
  return all;
}

}  // namespace stress
