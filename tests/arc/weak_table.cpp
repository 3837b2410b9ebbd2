// The weak table alone, at sizes and offsets that objects would reach only at great cost.
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "arc/dice.hpp"
#include "arc/probes.hpp"

namespace {
namespace weak_table_test {

using namespace probes;
namespace detail = arc::detail;
namespace header = detail::header;

/// A stripe of its own, for headers and variables that belong to no object.
struct table {
  table() = default;
  table(const table&) = delete;
  table& operator=(const table&) = delete;
  ~table() { home.weak.free(); }

  void add(header::word& target, detail::weak_slot& slot, std::ptrdiff_t offset) {
    detail::register_weak(home, target, slot, offset);
    slot.store(&some_object);
  }

  void remove(const header::word& target, detail::weak_slot& slot) {
    detail::unregister_weak(home, target, slot);
    slot.store(nullptr);
  }

  detail::stripe home;
  plain some_object;
};

TEST_CASE("a stripe tells apart the objects whose hints are the same") {
  struct watched {
    header::word word{header::one};
    detail::weak_slot slot{nullptr};
  };
  std::vector<watched> all(header::hint_count + 100);
  table weak;
  for (std::size_t i = 0; i < all.size(); ++i) {
    weak.add(all[i].word, all[i].slot, static_cast<std::ptrdiff_t>(i));
  }
  REQUIRE(header::hint_of(all[7].word) == header::hint_of(all[header::hint_count + 7].word));

  // The first hundred go first, so that the last hundred are looked for past free entries, and are
  // then moved when the table shrinks.
  std::size_t wrong = 0;
  for (std::size_t i = 0; i < all.size(); ++i) {
    const std::size_t late = header::hint_count + i % 100;
    if (late >= i) {
      const auto offset = detail::registered_offset(weak.home, all[late].word, all[late].slot);
      if (offset != static_cast<std::ptrdiff_t>(late)) ++wrong;
    }
    if (all[i].slot == nullptr) ++wrong;
    detail::zero_weak_variables(weak.home, all[i].word);
    if (all[i].slot != nullptr || header::count(all[i].word) != 1) ++wrong;
  }
  CHECK(wrong == 0);
  CHECK(weak.home.weak.size() == 0);
}

TEST_CASE("the weak table agrees with a model while it grows and shrinks") {
  struct watched {
    header::word word{header::one};
    std::array<detail::weak_slot, 12> variables{};
    std::array<std::ptrdiff_t, 12> offsets{};
  };
  const std::array<std::ptrdiff_t, 8> offsets{0, 0, 0, 0, 0, 0, -24, PTRDIFF_MAX};
  dice random;
  std::vector<watched> all(300);
  table weak;

  const auto change = [&](watched& one, std::size_t variables) {
    const std::size_t a = random.roll(variables);
    const std::size_t b = random.roll(variables);
    detail::weak_slot& from = one.variables[a];
    detail::weak_slot& to = one.variables[b];
    if (from == nullptr) {
      weak.add(one.word, from, one.offsets[a] = offsets[random.roll(offsets.size())]);
    } else if (to != nullptr) {
      weak.remove(one.word, from);
    } else {
      one.offsets[b] = one.offsets[a];
      to.store(from);
      if (random.roll(2) == 0) return detail::register_copy(weak.home, one.word, from, to);
      detail::reregister_weak(weak.home, one.word, from, to);
      from.store(nullptr);
    }
  };
  std::size_t wrong = 0;
  const auto compare_and_end = [&](watched& one) {
    const bool dies = random.roll(2) == 0;
    for (std::size_t i = 0; i < one.variables.size(); ++i) {
      detail::weak_slot& slot = one.variables[i];
      if (slot == nullptr) continue;
      if (detail::registered_offset(weak.home, one.word, slot) != one.offsets[i]) ++wrong;
      if (!dies) weak.remove(one.word, slot);
    }
    detail::zero_weak_variables(weak.home, one.word);
    for (const auto& slot : one.variables) wrong += slot != nullptr ? 1U : 0U;
  };

  for (std::size_t round = 0; round < 20; ++round) {
    const std::size_t variables = 1 + random.roll(12);
    for (int step = 0; step < 4000; ++step) change(all[random.roll(all.size())], variables);
    const std::size_t spared = random.roll(all.size());
    for (std::size_t i = 0; i < all.size(); ++i) {
      if (i % 50 != spared % 50) compare_and_end(all[i]);
    }
    CHECK(weak.home.weak.end() < 400);
  }
  for (watched& one : all) compare_and_end(one);
  CHECK(wrong == 0);
  CHECK(weak.home.weak.size() == 0);
}

}  // namespace weak_table_test
}  // namespace
