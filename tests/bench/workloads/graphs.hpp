// Whole programs made of objects and weak references, written once for every side.
#pragma once

#include <cstddef>
#include <vector>

#include "harness/harness.hpp"
#include "workloads/ownership.hpp"

namespace bench {

/// `Side::base` is what a counted class derives from, and `Side::create<T>()` makes one.
template <class Side>
struct tree_node : Side::base {
  using owner = typename Side::template owner_of<tree_node>;

  static owner grow(std::size_t nodes, const owner& parent) {
    owner node = Side::template create<tree_node>();
    node->parent = parent;
    if (nodes > 1) {
      node->left = grow(nodes / 2, node);
      node->right = grow(nodes / 2, node);
    }
    return node;
  }

  payload data{1};
  typename Side::template weak_to<tree_node> parent;
  owner left;
  owner right;
};

/// `size` is one less than a power of two.
template <class Side>
double weak_parent_tree(std::size_t size) {
  return per_item(size, 5 * size, [size] {
    payloads_destroyed = 0;
    auto root = tree_node<Side>::grow(size, nullptr);
    auto node = root;
    while (node->right) node = node->right;
    std::size_t nodes = 0;
    for (; node; node = node->parent.lock()) nodes = 2 * nodes + 1;
    check(nodes == size, "the parents lead from a leaf to the root");
    root = nullptr;
    check(payloads_destroyed == size, "every node dies");
  });
}

/// Before each notification, one observer in a hundred dies and another subscribes.
template <ownership_side Side>
double weak_observers(std::size_t size) {
  std::vector<decltype(Side::make(0))> owners(size);
  std::vector<typename Side::weak> observers;
  observers.reserve(size);
  for (auto& owner : owners) observers.emplace_back(owner = Side::make(1));
  std::size_t replaced = 0;
  return per_item(size, 30 * size, [&] {
    for (std::size_t i = 0; i < size / 100; ++i) {
      observers.emplace_back(owners[scatter(replaced++, size)] = Side::make(1));
    }
    std::erase_if(observers, [](const auto& observer) { return observer.expired(); });
    const auto snapshot = observers;
    std::size_t notified = 0;
    for (const auto& observer : snapshot) {
      if (const auto held = observer.lock()) notified += held->value;
    }
    check(notified == size && snapshot.size() == size, "every live observer hears, and no other");
  });
}

/// The most for each object, at any point from a tenth of `size` on, so that a table which has just
/// grown counts.
template <ownership_side Side>
double weak_table_bytes(std::size_t size) {
  std::vector<decltype(Side::make(0))> owners(size);
  for (auto& owner : owners) owner = Side::make(1);
  std::vector<typename Side::weak> observers;
  observers.reserve(size);
  const double before = heap_bytes();
  double most = 0;
  for (const auto& owner : owners) {
    observers.emplace_back(owner);
    if (observers.size() < size / 10 || observers.size() % (size / 200) != 0) continue;
    const double each = (heap_bytes() - before) / static_cast<double>(observers.size());
    if (each > most) most = each;
  }
  owners.clear();
  for (const auto& observer : observers) check(observer.expired(), "every variable reads null");
  return most;
}

}  // namespace bench
