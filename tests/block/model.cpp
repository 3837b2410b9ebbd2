#include <array>
#include <memory>
#include <optional>

#include "arc/dice.hpp"
#include "arc/probes.hpp"
#include "blockarc/block.hpp"

namespace {
namespace model_test {

using namespace probes;

constexpr std::size_t variables = 6;

/// A cell that holds an object lets the model tell when the value dies. One that holds a number is
/// really in its frame.
int& number_in(const arc::byref<arc::strong<plain>>& cell) { return (*cell)->value; }
int& number_in(const arc::byref<int>& cell) { return *cell; }

using block = arc::Block<int()>;

// The model is built on shared_ptr, where nothing ever moves.
struct model_cell {
  int value = 0;
  bool on_heap = false;
};
struct model_block {
  std::shared_ptr<model_cell> cell;
  std::shared_ptr<model_block> inner;
  int call() const { return (inner ? inner->call() : 0) + ++cell->value; }
};

/// Applies each operation to the library and to the model.
template <class Value>
class machine {
  using cell = arc::byref<Value>;

 public:
  void step(dice& random) {
    const auto a = random.roll(variables);
    const auto b = random.roll(variables);
    const auto c = random.roll(variables);
    switch (random.roll(10)) {
      case 0:
        return declare(a);
      case 1:
        return end_scope(a);
      case 2:
        if (!declared_[b]) return;
        borrowed_[a].emplace(*declared_[b]);
        model_borrowed_[a] = model_declared_[b];
        return;
      case 3:
        borrowed_[a].reset();
        return model_borrowed_[a].reset();
      case 4:
        if (declared_[c]) capture(a, b, *declared_[c], model_declared_[c]);
        return;
      case 5:
        if (borrowed_[c]) capture(a, b, *borrowed_[c], model_borrowed_[c]);
        return;
      case 6:
        blocks_[a] = weaks_[b].lock();
        model_blocks_[a] = model_weaks_[b].lock();
        return;
      case 7:
        weaks_[a] = blocks_[b];
        model_weaks_[a] = model_blocks_[b];
        return;
      case 8:
        if (declared_[a]) call_on_stack(a);
        return;
      default:
        if (blocks_[a] && blocks_[a]() != model_blocks_[a]->call()) results_agree_ = false;
    }
  }

  bool agrees() const {
    for (std::size_t i = 0; i < variables; ++i) {
      if (!same(declared_[i], model_declared_[i])) return false;
      if (!same(borrowed_[i], model_borrowed_[i])) return false;
      if (weaks_[i].expired() != model_weaks_[i].expired()) return false;
      const auto count = static_cast<std::size_t>(model_blocks_[i].use_count());
      if (arc::retain_count(blocks_[i]) != count) return false;
    }
    for (const auto& [real, expected] : values_) {
      if (real.expired() != expected.expired()) return false;
    }
    return results_agree_;
  }

 private:
  static bool has_one_owner(const Value& value) {
    if constexpr (std::is_class_v<Value>) return arc::retain_count(value) == 1;
    return true;
  }

  static bool same(const std::optional<cell>& real, const std::shared_ptr<model_cell>& expected) {
    return !real || (number_in(*real) == expected->value && has_one_owner(**real) &&
                     (real->storage() == arc::storage::heap) == expected->on_heap);
  }

  void declare(std::size_t i) {
    end_scope(i);
    declared_[i].emplace();
    model_declared_[i] = std::make_shared<model_cell>();
    if constexpr (std::is_class_v<Value>) {
      **declared_[i] = arc::make<plain>();
      values_.emplace_back(**declared_[i], model_declared_[i]);
    }
  }

  void end_scope(std::size_t i) {
    declared_[i].reset();
    if (const auto ended = std::move(model_declared_[i])) ended->on_heap = true;
  }

  void capture(std::size_t to, std::size_t from, const cell& real,
               const std::shared_ptr<model_cell>& expected) {
    blocks_[to] = [real, inner = blocks_[from]] {
      return (inner ? inner() : 0) + ++number_in(real);
    };
    model_blocks_[to] = std::make_shared<model_block>(model_block{expected, model_blocks_[from]});
    expected->on_heap = true;
  }

  void call_on_stack(std::size_t i) {
    const cell& real = *declared_[i];
    const auto call = [](const block& body) { return body(); };
    const int result = call(arc::stack_block{[real] { return ++number_in(real); }});
    if (result != ++model_declared_[i]->value) results_agree_ = false;
  }

  template <class T>
  using row = std::array<T, variables>;

  row<std::optional<cell>> declared_;
  row<std::optional<cell>> borrowed_;
  row<block> blocks_;
  row<arc::weak_block<int()>> weaks_;
  row<std::shared_ptr<model_cell>> model_declared_;
  row<std::shared_ptr<model_cell>> model_borrowed_;
  row<std::shared_ptr<model_block>> model_blocks_;
  row<std::weak_ptr<model_block>> model_weaks_;
  std::vector<std::pair<arc::weak<plain>, std::weak_ptr<model_cell>>> values_;
  bool results_agree_ = true;
};

TEST_CASE_TEMPLATE("random operations on blocks and byrefs agree with a model", Value, int,
                   arc::strong<plain>) {
  dice random;
  for (int round = 0; round < 30; ++round) {
    machine<Value> both;
    int step = 0;
    for (; step < 300 && both.agrees(); ++step) both.step(random);
    CAPTURE(round);
    CHECK(step == 300);
  }
}

}  // namespace model_test
}  // namespace
