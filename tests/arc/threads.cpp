#include <memory>

#include "arc/probes.hpp"

namespace {
namespace threads_test {

using namespace probes;

TEST_CASE("counts stay exact when threads copy and drop one object") {
  std::atomic<int> deaths{0};
  std::vector<arc::strong<counted>> owners(4, arc::make<counted>(deaths));
  together(4, [&](int thread) {
    auto& mine = owners[static_cast<std::size_t>(thread)];
    for (int i = 0; i < 20'000; ++i) mine = arc::strong{mine.get()};
    CHECK(mine->intact);
    mine = nullptr;
  });
  CHECK(deaths == 1);
}

TEST_CASE("a weak load that races with the last release gives null or a live object") {
  constexpr int rounds = 5'000;
  std::atomic<int> deaths{0};
  std::vector<arc::strong<counted>> owners(rounds);
  std::vector<arc::weak<counted>> weaks(rounds);
  for (std::size_t i = 0; i < rounds; ++i) weaks[i] = owners[i] = arc::make<counted>(deaths);
  const auto intact = [](const auto& loaded) { return loaded->intact; };
  CHECK(race_loads_with_release(owners, weaks, intact) == 0);
  CHECK(deaths == rounds);
}

TEST_CASE("once a load has given null, the variable has expired") {
  constexpr std::size_t rounds = 3'000;
  std::vector<arc::strong<plain>> owners[2];
  std::vector<arc::weak<plain>> weaks;
  while (weaks.size() < rounds) weaks.emplace_back(owners[0].emplace_back(arc::make<plain>()));
  owners[1] = owners[0];
  std::atomic<int> disagreements{0};
  together(2, [&](int thread) {
    for (std::size_t i = 0; i < rounds; ++i) {
      owners[thread][i] = nullptr;
      if (!weaks[i].lock() && !weaks[i].expired()) ++disagreements;
    }
  });
  CHECK(disagreements == 0);
}

TEST_CASE("of two stores to a null weak variable, the loser leaves nothing in the table") {
  struct apart : plain {
    char page[4096] = {};
  };
  arc::strong<plain> targets[] = {arc::make<apart>(), arc::make<apart>()};
  std::vector<arc::weak<plain>> all(5'000);
  together(2, [&](int thread) {
    for (std::size_t i = 0; i < all.size(); ++i) {
      i % 2 == 0 ? all[i] = targets[thread] : all[i] = arc::weak{targets[thread]};
    }
  });
  const auto survivor = arc::make<plain>();
  for (auto& weak : all) weak = survivor;
  targets[0] = targets[1] = nullptr;
  CHECK(std::erase(all, survivor) == 5'000);
}

TEST_CASE("threads convert to shared_ptr and call shared_from_this at the same time") {
  struct session : arc::object, std::enable_shared_from_this<session> {};
  const auto p = arc::make<session>();
  std::atomic<int> wrong{0};
  together(2, [&](int) {
    for (int i = 0; i < 10'000; ++i) {
      const std::shared_ptr<session> shared = p;
      if (shared->weak_from_this().lock() != shared) ++wrong;
    }
  });
  CHECK(wrong == 0);
  CHECK(arc::retain_count(p) == 1);
}

TEST_CASE("threads store to, copy and load one weak variable while its targets die") {
  std::atomic<int> deaths{0};
  std::atomic<int> dead_loads{0};
  arc::weak<readable> shared;
  together(4, [&](int thread) {
    for (int i = 0; i < 5'000; ++i) {
      if (thread < 2) {
        shared = arc::make<file>(deaths);
        if (i % 7 == 0) shared = nullptr;
        continue;
      }
      arc::weak<readable> copy = shared;
      const arc::weak<arc::object> upcast = shared;
      for (const auto& loaded : {shared.lock(), copy.lock(), arc::cast<readable>(upcast.lock())}) {
        if (loaded && loaded->read() != 7) ++dead_loads;
      }
      if (i % 5 == 0) shared = std::move(copy);
    }
  });
  CHECK(dead_loads == 0);
  CHECK(deaths == 10'000);
  CHECK(shared.expired());
}

TEST_CASE("a weak variable that only ever names live objects never reads null") {
  const arc::strong<plain> targets[] = {arc::make<plain>(), arc::make<plain>()};
  arc::weak<plain> left = targets[0];
  arc::weak<plain> right = targets[1];
  std::atomic<int> nulls{0};
  together(3, [&](int thread) {
    for (int i = 0; i < 10'000; ++i) {
      if (thread == 0) left = targets[i % 2];
      if (thread == 1) right = left;
      if (thread == 2) left = right;
      if (!left.lock() || right.expired()) ++nulls;
    }
  });
  CHECK(nulls == 0);
}

TEST_CASE("weak variables can be destroyed while their object dies on another thread") {
  std::atomic<int> deaths{0};
  std::vector<arc::strong<counted>> owners(3'000);
  std::vector<std::vector<arc::weak<counted>>> weaks(owners.size());
  for (std::size_t i = 0; i < owners.size(); ++i) {
    owners[i] = arc::make<counted>(deaths);
    weaks[i].assign(i % 7 + 1, owners[i]);
  }
  together(2, [&](int thread) {
    for (std::size_t i = 0; i < owners.size(); ++i) {
      if (thread == 0) owners[i] = nullptr;
      if (thread == 1) std::exchange(weaks[i], {}).clear();
    }
  });
  CHECK(deaths == 3'000);
}

TEST_CASE("counts stay exact while the weak table renumbers their objects") {
  std::vector<arc::strong<plain>> owners(400);
  for (auto& owner : owners) owner = arc::make<plain>();
  const arc::strong<plain> shared = owners.back();
  std::atomic<bool> done{false};
  together(2, [&](int role) {
    while (role == 0 && !done) const arc::strong<plain> copy = shared;
    for (int round = 0; role == 1 && round < 100; ++round) {
      // Its entry is the last of its stripe, and is moved when most of the others have gone.
      std::vector<arc::weak<plain>> all(owners.begin(), owners.end());
      const arc::weak<plain> kept = shared;
      all.clear();
      CHECK(kept.lock() == shared);
    }
    if (role == 1) done = true;
  });
  CHECK(arc::retain_count(shared) == 2);
}

TEST_CASE("a loaded atomic_strong or associated value survives a concurrent replacement") {
  static const arc::association_key<arc::strong<counted>> key;
  std::atomic<int> deaths{0};
  std::atomic<int> dead_loads{0};
  {
    const auto owner = arc::make<plain>();
    arc::atomic_strong<counted> property{arc::make<counted>(deaths)};
    together(4, [&](int thread) {
      for (int i = 0; i < 5'000; ++i) {
        if (thread < 2) {
          property.store(arc::make<counted>(deaths));
          arc::set_associated(owner, key, arc::make<counted>(deaths));
          if (i % 9 == 0) arc::remove_associated(owner, key);
          continue;
        }
        const auto value = arc::get_associated(owner, key);
        if (!property.load()->intact || (value && !(*value)->intact)) ++dead_loads;
      }
    });
  }
  CHECK(dead_loads == 0);
  CHECK(deaths == 20'001);
}

TEST_CASE("compare-exchange loses no update") {
  arc::atomic_strong<int> total{arc::make<int>(0)};
  together(4, [&](int) {
    for (int i = 0; i < 2'000; ++i) {
      auto seen = total.load();
      while (!total.compare_exchange_weak(seen, arc::make<int>(*seen + 1))) {
      }
    }
  });
  CHECK(*total.load() == 8'000);
}

TEST_CASE("comparing a weak variable with another type is safe while its target dies") {
  std::atomic<int> deaths{0};
  std::atomic<int> matches{0};
  arc::weak<readable> shared;
  const arc::id unrelated = arc::make<plain>();
  together(2, [&](int thread) {
    for (int i = 0; i < 20'000; ++i) {
      if (thread == 0) shared = arc::make<file>(deaths);
      if (thread == 1 && (shared == unrelated || arc::bridge(shared) == unrelated.get())) ++matches;
    }
  });
  CHECK(matches == 0);
  CHECK(deaths == 20'000);
}

}  // namespace threads_test
}  // namespace
