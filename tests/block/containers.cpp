// Our types as elements and members, under the same random operations as a model of each.
#include <algorithm>
#include <deque>
#include <memory>
#include <optional>
#include <unordered_map>
#include <vector>

#include "arc/dice.hpp"
#include "arc/probes.hpp"
#include "blockarc/block.hpp"

namespace {
namespace containers_test {

using namespace probes;

/// All four as members, so that the compiler writes the moves.
struct record {
  arc::byref<int> number;
  arc::byref<arc::strong<plain>> pointer;
  arc::strong<plain> owner;
  arc::weak<plain> observer;
  arc::Block<int()> block;
};

int key_of(int model) { return model; }
int key_of(const arc::strong<plain>& element) { return element->value; }
int key_of(const arc::Block<int()>& element) { return element(); }
int key_of(const arc::byref<int>& element) { return *element; }
int key_of(const arc::byref<std::string>& element) { return std::stoi(*element); }
int key_of(const arc::weak<plain>& element) { return arc::send(element, &plain::value); }
int key_of(const record& element) {
  const int key = *element.number;
  const bool agree = (*element.pointer)->value == key && element.owner->value == key &&
                     key_of(element.observer) == key && element.block() == key;
  return agree ? key : -1;
}

/// One operation of a sequence or an algorithm. `make(key)` gives a new element. The outcome
/// depends only on the rolls and the keys, which are distinct.
template <class Sequence, class Make>
void operate(Sequence& all, dice random, int fresh, Make make) {
  const auto at = [&](std::size_t index) {
    return all.begin() + static_cast<std::ptrdiff_t>(index);
  };
  const auto a = at(random.roll(all.size() + 1));
  const auto b = at(random.roll(all.size() + 1));
  const auto by_key = [](const auto& x, const auto& y) { return key_of(x) < key_of(y); };
  const auto marked = [](const auto& x) { return key_of(x) % 7 == 0; };
  switch (random.roll(14)) {
    case 0:
      if (a != all.end()) all.erase(a);
      return;
    case 1:
      return static_cast<void>(std::erase_if(all, marked));
    case 2:
      return std::sort(all.begin(), all.end(), by_key);
    case 3:
      return std::stable_sort(std::min(a, b), std::max(a, b), by_key);
    case 4:
      return std::reverse(std::min(a, b), std::max(a, b));
    case 5:
      return static_cast<void>(std::rotate(all.begin(), a, all.end()));
    case 6:
      std::make_heap(all.begin(), a, by_key);
      return std::sort_heap(all.begin(), a, by_key);
    case 7:
      if (a != all.end() && b != all.end()) std::iter_swap(a, b);
      return;
    case 8:
      return all.shrink_to_fit();
    default:
      all.insert(a, make(fresh));
  }
}

/// The byref in an element, if it has one.
template <class T>
const auto* variable_in(const T& element) {
  if constexpr (std::is_same_v<T, record>) {
    return &element.number;
  } else if constexpr (requires { typename T::value_type; }) {
    return &element;
  } else {
    return static_cast<const arc::byref<int>*>(nullptr);
  }
}

template <class T>
T element_for(const arc::strong<plain>& p) {
  if constexpr (std::is_same_v<T, record>) {
    return {p->value, p, p, p, [p] { return p->value; }};
  } else if constexpr (std::is_same_v<T, arc::byref<std::string>>) {
    return std::to_string(p->value);
  } else {
    return p->value;
  }
}
template <>
arc::weak<plain> element_for(const arc::strong<plain>& p) {
  return p;
}

TEST_CASE_TEMPLATE("random operations on a sequence keep each value and each variable", Sequence,
                   std::vector<arc::byref<int>>, std::vector<arc::byref<std::string>>,
                   std::vector<arc::weak<plain>>, std::deque<record>) {
  using T = typename Sequence::value_type;
  constexpr std::size_t steps = 250;
  dice random;
  for (int round = 0; round < 4; ++round) {
    Sequence real;
    std::vector<int> model;
    std::vector<arc::strong<plain>> objects;
    // For some keys, a capture that must go on naming the variable of that key's element.
    std::vector<std::optional<std::remove_cvref_t<decltype(*variable_in(real[0]))>>> captures(
        steps);
    std::size_t wrong = 0;
    for (int key = 0; key < int{steps}; ++key) {
      objects.push_back(arc::make<plain>(key));
      const dice same = random.fork();
      operate(model, same, key, [](int fresh) { return fresh; });
      operate(real, same, key, [&](int) { return element_for<T>(objects.back()); });
      REQUIRE(real.size() == model.size());
      for (std::size_t i = 0; i < model.size(); ++i) {
        auto& capture = captures[static_cast<std::size_t>(model[i])];
        const auto* variable = variable_in(real[i]);
        if (variable != nullptr && !capture && random.roll(60) == 0) capture.emplace(*variable);
        if (key_of(real[i]) != model[i] || (capture && &**capture != &**variable)) ++wrong;
      }
    }
    for (std::size_t key = 0; key < steps; ++key) {
      if (captures[key] && key_of(*captures[key]) != static_cast<int>(key)) ++wrong;
    }
    if constexpr (std::is_same_v<T, arc::weak<plain>>) {
      objects.clear();
      CHECK(std::erase_if(real, [](const T& each) { return each.expired(); }) == model.size());
    }
    real.clear();
    for (const auto& p : objects) wrong += arc::retain_count(p) - 1;
    CHECK(wrong == 0);
  }
}

TEST_CASE("inserting values among byrefs overwrites none of those that make way") {
  std::vector<arc::byref<int>> all;
  all.reserve(10);
  for (const int each : {1, 2, 3}) all.emplace_back(each);
  const auto last = [variable = all[2]] { return *variable; };
  const int more[] = {8, 9};
  all.insert(all.begin() + 2, std::begin(more), std::end(more));
  all.insert(all.begin(), 1, arc::byref<int>(7));
  int digits = 0;
  for (const auto& each : all) digits = 10 * digits + *each;
  CHECK(digits == 712893);
  CHECK(last() == 3);
}

TEST_CASE("strong pointers and blocks keep their identity as elements and keys") {
  dice random;
  std::vector<int> model;
  std::vector<arc::strong<plain>> owners;
  std::vector<arc::Block<int()>> blocks;
  std::unordered_map<arc::strong<plain>, arc::Block<int()>> block_of;
  for (int key = 0; key < 300; ++key) {
    const auto p = arc::make<plain>(key);
    block_of[p] = [key] { return key; };
    const dice same = random.fork();
    operate(model, same, key, [](int fresh) { return fresh; });
    operate(owners, same, key, [&](int) -> const auto& { return p; });
    operate(blocks, same, key, [&](int) { return block_of[p]; });
  }
  REQUIRE(owners.size() == model.size());
  REQUIRE(blocks.size() == model.size());
  for (std::size_t i = 0; i < model.size(); ++i) {
    CHECK((key_of(owners[i]) == model[i] && block_of.at(owners[i]) == blocks[i] &&
           arc::retain_count(owners[i]) == 2 && arc::retain_count(blocks[i]) == 2));
  }
}

}  // namespace containers_test
}  // namespace
