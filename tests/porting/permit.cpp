// semaphore::permit().
#include "porting/probes.hpp"

namespace {
namespace permit_test {

using namespace probes;

static_assert(!std::copyable<dispatch::semaphore_permit> &&
              std::movable<dispatch::semaphore_permit>);

int available(const dispatch::semaphore& slots) {
  int count = 0;
  while (slots.try_wait()) ++count;
  for (int i = 0; i < count; ++i) slots.signal();
  return count;
}

TEST_CASE("a permit signals once, when it is reset, overwritten or unwound") {
  const dispatch::semaphore slots{3};
  dispatch::semaphore_permit first = slots.permit();
  dispatch::semaphore_permit second = slots.permit();
  CHECK(available(slots) == 1);
  first = std::move(second);
  CHECK((available(slots) == 2 && first && !second));  // NOLINT(bugprone-use-after-move)
  first.reset();
  first.reset();
  CHECK(available(slots) == 3);
  refusal<std::runtime_error>([&] {
    const auto held = slots.permit();
    boom();
  });
  CHECK(available(slots) == 3);
}

TEST_CASE("permit() waits, and a permit travels with a task") {
  scheduler clock;
  const auto start = clock.now();
  const dispatch::semaphore slots{2};
  for (int i = 0; i < 5; ++i) queue::global().after(1s, [held = slots.permit()] {});
  CHECK(clock.now() - start == 2s);
}

TEST_CASE("a permit may outlive every handle of its semaphore") {
  dispatch::semaphore_permit held = dispatch::semaphore{1}.permit();
  held.reset();
  CHECK_FALSE(held);
}

}  // namespace permit_test
}  // namespace
