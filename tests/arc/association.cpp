#include <memory>
#include <optional>

#include "arc/probes.hpp"

namespace {
namespace association_test {

using namespace probes;

const arc::association_key<int> number;
const arc::association_key<int> other_number;
const arc::association_key<arc::id> owned;
const arc::association_key<arc::weak<plain>> watched;

TEST_CASE("associated values are kept for each object and key") {
  const auto a = arc::make<plain>();
  const auto b = arc::make<std::string>();
  CHECK(arc::get_associated(a, number) == std::nullopt);
  arc::set_associated(a, number, 1);
  arc::set_associated(a, other_number, 2);
  arc::set_associated(b, number, 3);
  arc::set_associated(a.get(), number, 4);
  CHECK(arc::get_associated(arc::id(a), number) == 4);
  CHECK(arc::get_associated(arc::weak<plain>(a), other_number) == 2);
  arc::remove_associated(a, number);
  arc::remove_associated(a, number);
  CHECK(arc::get_associated(a, number) == std::nullopt);
  CHECK(arc::get_associated(a, other_number) == 2);
  CHECK(arc::get_associated(b, number) == 3);
  CHECK(arc::retain_count(a) == 1);
}

TEST_CASE("null has no associated values") {
  const arc::id null;
  arc::set_associated(null, number, 1);
  CHECK(arc::get_associated(null, number) == std::nullopt);
  arc::remove_associated(null, number);
}

TEST_CASE("the value's type decides whether an association owns") {
  const auto owner = arc::make<plain>();
  auto value = arc::make<plain>();
  arc::set_associated(owner, watched, value);
  CHECK(arc::retain_count(value) == 1);
  arc::set_associated(owner, owned, value);
  CHECK(arc::retain_count(value) == 2);
  value = nullptr;
  CHECK(!arc::get_associated(owner, watched).value().expired());
  arc::remove_associated(owner, owned);
  CHECK(arc::get_associated(owner, watched).value().expired());
}

TEST_CASE("associated values die when replaced, and after their owner's destructor") {
  std::string log;
  auto owner = arc::make<named>(log, 'o');
  arc::set_associated(owner, owned, arc::make<named>(log, '1'));
  arc::set_associated(owner, owned, arc::make<named>(log, '2'));
  CHECK(log == "1");
  owner = nullptr;
  CHECK(log == "1o2");
  {
    named local(log, 's');
    arc::set_associated(&local, owned, arc::make<named>(log, '3'));
  }
  CHECK(log == "1o2s3");
}

TEST_CASE("associated values outlive bases that are destroyed after the object base") {
  struct first {
    named member;
  };
  struct owner : first, arc::object {
    explicit owner(std::string& log) : first{{log, 'm'}} {}
  };
  std::string log;
  arc::set_associated(arc::make<owner>(log), owned, arc::make<named>(log, 'v'));
  CHECK(log == "mv");
}

TEST_CASE("a destructor can read and add associated values") {
  std::string log;
  std::optional<int> seen;
  const auto use = [&](arc::object& dead) {
    seen = arc::get_associated(&dead, number);
    arc::set_associated(&dead, owned, arc::make<named>(log, 'v'));
  };
  arc::set_associated(dying(use), number, 5);
  CHECK(seen == 5);
  CHECK(log == "v");
  dying(use).reset();
  CHECK(seen == std::nullopt);
  CHECK(log == "vv");
}

TEST_CASE("a new object at a dead one's address has no associated values") {
  std::optional<plain> place;
  arc::set_associated(&place.emplace(), number, 1);
  CHECK(arc::get_associated(&place.emplace(), number) == std::nullopt);
}

TEST_CASE("an associated value's copy constructor and destructor may use the same owner") {
  struct nosy {
    explicit nosy(plain* p) : owner(p) {}
    nosy(const nosy& other) : owner(other.owner) { touch(); }
    ~nosy() { touch(); }
    void touch() const { arc::set_associated(owner, number, ++owner->value); }
    plain* owner;
  };
  static const arc::association_key<nosy> key;
  const auto owner = arc::make<plain>();
  arc::set_associated(owner, key, nosy(owner.get()));
  arc::set_associated(owner, key, nosy(owner.get()));
  CHECK(arc::get_associated(owner, key).has_value());
  arc::remove_associated(owner, key);
  CHECK(owner->value >= 8);
  CHECK(arc::get_associated(owner, number) == owner->value);
}

TEST_CASE("associated values may be move-only or over-aligned") {
  struct alignas(128) wide {
    wide() = default;
    wide(const wide& other) : aligned(other.aligned && is_aligned(&other, 128)) {}
    bool aligned = true;
  };
  static const arc::association_key<wide> wide_key;
  static const arc::association_key<std::unique_ptr<arc::id>> unique_key;
  std::string log;
  auto owner = arc::make<plain>();
  arc::set_associated(owner, wide_key, wide{});
  arc::set_associated(owner, unique_key, std::make_unique<arc::id>(arc::make<named>(log, 'u')));
  CHECK(arc::get_associated(owner, wide_key).value().aligned);
  CHECK(log.empty());
  owner = nullptr;
  CHECK(log == "u");
}

TEST_CASE("one object can carry many keys") {
  const std::vector<arc::association_key<std::size_t>> keys(300);
  const auto owner = arc::make<plain>();
  for (std::size_t i = 0; i < keys.size(); ++i) arc::set_associated(owner, keys[i], i);
  for (std::size_t i = 0; i < keys.size(); i += 2) arc::remove_associated(owner, keys[i]);
  for (std::size_t i = 0; i < keys.size(); ++i) {
    CHECK(arc::get_associated(owner, keys[i]).value_or(0) == (i % 2 == 0 ? 0 : i));
  }
}

TEST_CASE("a key at a destroyed key's address does not find that key's value") {
  const auto owner = arc::make<plain>();
  std::optional<arc::association_key<int>> key;
  arc::set_associated(owner, key.emplace(), 1);
  CHECK(arc::get_associated(owner, key.emplace()) == std::nullopt);
}

}  // namespace association_test
}  // namespace
