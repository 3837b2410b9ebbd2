#include <array>
#include <memory>

#include "arc/dice.hpp"
#include "arc/probes.hpp"

namespace {
namespace model_test {

using namespace probes;

// Objects are numbered from 1 in the model; 0 is null.
using number = std::size_t;
constexpr std::size_t variables = 8;

const arc::association_key<arc::id> key;

struct node : padding, virtual arc::object {
  node(std::vector<number>& to, number name) : log(&to), n(name) {}
  ~node() override { log->push_back(n); }
  std::vector<number>* log;
  number n;
  arc::strong<node> child;
};

/// Reference counting at its plainest.
struct model {
  struct entry {
    std::size_t count = 0;
    number child = 0;
    number associated = 0;
  };

  number retain(number n) {
    if (n != 0) ++objects[n].count;
    return n;
  }
  void release(number n) {
    if (n == 0 || --objects[n].count > 0) return;
    deaths.push_back(n);
    release(objects[n].child);
    release(objects[n].associated);
  }
  void assign(number& variable, number n) { release(std::exchange(variable, retain(n))); }
  number load(std::size_t i) const { return objects[weaks[i]].count > 0 ? weaks[i] : 0; }
  void drain() {
    for (auto& pool = pools.back(); !pool.empty(); pool.pop_back()) release(pool.back());
  }

  std::vector<entry> objects{1};
  std::array<number, variables> strongs{};
  std::array<number, variables * 3> weaks{};
  number property = 0;
  std::vector<std::vector<number>> pools;
  std::vector<number> deaths;
};

/// Applies each operation to the library and to the model.
class machine {
 public:
  machine() { open_pool(); }

  void step(dice& random) {
    const auto a = random.roll(variables);
    const auto b = random.roll(variables);
    const auto v = random.roll(weaks_.size());
    const auto w = random.roll(weaks_.size());
    const number na = model_.strongs[a];
    const number nb = model_.strongs[b];
    switch (random.roll(16)) {
      case 0:
      case 1:
        strongs_[a] = arc::make<node>(deaths_, model_.objects.size());
        model_.objects.emplace_back();
        return model_.assign(model_.strongs[a], model_.objects.size() - 1);
      case 2:
        strongs_[a] = strongs_[b];
        return model_.assign(model_.strongs[a], nb);
      case 3:
        strongs_[a] = weaks_[w];
        return model_.assign(model_.strongs[a], model_.load(w));
      case 4:
      case 5:
        weaks_[w] = strongs_[a];
        model_.weaks[w] = na;
        return;
      case 6:
        weaks_[w] = weaks_[v];
        model_.weaks[w] = model_.weaks[v];
        return;
      case 7:
        std::swap(weaks_[w], weaks_[v]);
        return std::swap(model_.weaks[w], model_.weaks[v]);
      case 8:
        // Edges go only from newer objects to older ones, so there is never a cycle.
        if (na <= nb) return;
        strongs_[a]->child = strongs_[b];
        return model_.assign(model_.objects[na].child, nb);
      case 9:
        if (na <= nb) return;
        arc::set_associated(strongs_[a], key, strongs_[b]);
        return model_.assign(model_.objects[na].associated, nb);
      case 10:
        arc::autorelease(strongs_[a]);
        if (na != 0) model_.pools.back().push_back(model_.retain(na));
        return;
      case 11:
        return open_pool();
      case 12:
        return pools_.size() > 1 ? close_pool() : drain_pool();
      case 13:
        strongs_[a] = property_.exchange(std::move(strongs_[a]));
        return std::swap(model_.strongs[a], model_.property);
      case 14:
        strongs_[a] = arc::bridge_transfer<node>(arc::bridge_retained(strongs_[b]));
        return model_.assign(model_.strongs[a], nb);
      default:
        strongs_[a] = nullptr;
        return model_.assign(model_.strongs[a], 0);
    }
  }

  bool agrees() const {
    const auto name = [](const arc::strong<node>& p) { return p ? p->n : 0; };
    for (std::size_t i = 0; i < variables; ++i) {
      const number n = model_.strongs[i];
      if (name(strongs_[i]) != n) return false;
      if (arc::retain_count(strongs_[i]) != model_.objects[n].count) return false;
    }
    for (std::size_t i = 0; i < weaks_.size(); ++i) {
      if (name(weaks_[i].lock()) != model_.load(i)) return false;
    }
    std::size_t pooled = pending_before_;
    for (const auto& pool : model_.pools) pooled += pool.size();
    return deaths_ == model_.deaths && arc::autorelease_pool::pending() == pooled;
  }

  /// Drops every reference, and gives the number of objects that outlive that.
  std::size_t finish() {
    while (!pools_.empty()) close_pool();
    strongs_ = {};
    property_ = nullptr;
    return model_.objects.size() - 1 - deaths_.size();
  }

 private:
  void open_pool() {
    pools_.push_back(std::make_unique<arc::autorelease_pool>());
    model_.pools.emplace_back();
  }
  void drain_pool() {
    pools_.back()->drain();
    model_.drain();
  }
  void close_pool() {
    pools_.pop_back();
    model_.drain();
    model_.pools.pop_back();
  }

  model model_;
  std::size_t pending_before_ = arc::autorelease_pool::pending();
  std::vector<number> deaths_;
  std::array<arc::strong<node>, variables> strongs_;
  std::array<arc::weak<node>, variables * 3> weaks_;
  arc::atomic_strong<node> property_;
  std::vector<std::unique_ptr<arc::autorelease_pool>> pools_;
};

TEST_CASE("random operations on pointers and pools agree with a model, death for death") {
  dice random;
  for (int round = 0; round < 20; ++round) {
    machine both;
    int step = 0;
    for (; step < 500 && both.agrees(); ++step) both.step(random);
    CAPTURE(round);
    CHECK(step == 500);
    CHECK(both.finish() == 0);
  }
}

}  // namespace model_test
}  // namespace
