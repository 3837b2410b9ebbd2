// The stress test's operations on objects, pools, blocks and byrefs.
#include "stress/world.hpp"

#include <utility>

namespace stress {
namespace {
namespace ownership {

void replace_object(actor& who) {
  arc::strong<node> fresh = arc::make<node>();
  // Now and then a chain, deep enough to be destroyed through the queue.
  for (unsigned length = who.roll.one_in(50) ? 100 : 0; length != 0; --length) {
    arc::strong<node> head = arc::make<node>();
    head->next = std::exchange(fresh, head);
  }
  who.roll.pick(who.shared.observers) = fresh;
  auto& slot = who.roll.pick(who.shared.objects);
  if (arc::strong<node> expected = slot.load(); who.roll.one_in(2)) {
    slot.compare_exchange_strong(expected, fresh);
  } else {
    slot = who.roll.one_in(4) ? nullptr : fresh;
  }
}

void load_weak(actor& who) {
  if (const auto loaded = who.roll.pick(who.shared.observers).lock()) {
    require(loaded->sound(), "a weak load gives null or a live object");
  }
}

void copy_weak(actor& who) {
  // More than fit inline, and moved as the vector grows.
  std::vector<arc::weak<protocol>> copies;
  auto& original = who.roll.pick(who.shared.observers);
  for (unsigned count = 1 + who.roll.below(7); count != 0; --count) copies.push_back(original);
  who.roll.pick(who.shared.observers) = std::move(who.roll.pick(copies));
}

void autorelease(actor& who) {
  const arc::autorelease_pool pool;
  const arc::autoreleasing<protocol> held = who.roll.pick(who.shared.observers);
  replace_object(who);
  require(!held || held->sound(), "a pool keeps its objects");
}

void associate(actor& who) {
  const arc::strong<node> owner = who.roll.pick(who.shared.objects);
  if (const auto value = arc::get_associated(owner, who.shared.key)) {
    require((*value)->sound(), "a fetched association survives its replacement");
  }
  if (who.roll.one_in(3)) {
    arc::remove_associated(owner, who.shared.key);
  } else {
    arc::set_associated(owner, who.shared.key, arc::make<node>());
  }
}

void synchronize(actor& who) {
  const arc::strong<node> owner = who.roll.pick(who.shared.objects);
  if (!owner) return;
  const arc::synchronized outer{owner};
  const arc::synchronized inner{owner};
  const int before = owner->guarded++;
  maybe_yield();
  require(owner->guarded == before + 1, "synchronized excludes other threads");
}

void observe_block(actor& who) {
  const arc::Block<bool()> block = [held = arc::make<node>()] { return held->sound(); };
  who.roll.pick(who.shared.block_observers) = block;
  if (const auto other = who.roll.pick(who.shared.block_observers).lock()) {
    require(other(), "a weak block gives null or a live block");
  }
}

void promote_together(actor& who) {
  const arc::byref<arc::strong<node>> variable = arc::make<node>();
  std::array<arc::Block<const void*()>, 3> copies;
  const arc::stack_block literal{[variable]() -> const void* { return &*variable; }};
  dispatch::queue::global().apply(copies.size(), [&](std::size_t i) { copies[i] = literal; });
  require(who.roll.pick(copies)() == &*variable, "threads that promote together get one cell");
  require(arc::retain_count(*variable) == 1, "promotion moves the value");
}

}  // namespace ownership
}  // namespace

std::span<const operation> ownership_operations() {
  using namespace ownership;
  static constexpr operation all[] = {replace_object, replace_object,  load_weak, load_weak,
                                      copy_weak,      autorelease,     associate, synchronize,
                                      observe_block,  promote_together};
  return all;
}

}  // namespace stress
