#include <functional>
#include <memory>
#include <type_traits>

#include "arc/probes.hpp"

namespace {
namespace types_test {

using namespace probes;

template <class T, class... Args>
concept can_make = requires(Args... args) { arc::make<T>(args...); };
template <class P>
concept has_arrow = requires(const P& p) { p.operator->(); };
template <class P>
concept hashable = requires(const P& p) { std::hash<P>{}(p); };

class sealed {
  sealed() = default;
};
class secretive : arc::object {};

// Mistakes have messages of their own, and still do not look valid.
static_assert(can_make<plain, int> && !can_make<plain, int, int>);
static_assert(!can_make<readable> && !can_make<sealed> && !can_make<secretive>);
static_assert(!std::is_constructible_v<arc::strong<secretive>, secretive*>);
static_assert(!std::is_constructible_v<arc::weak<int>, int*>);
static_assert(has_arrow<arc::strong<plain>> && !has_arrow<arc::weak<plain>>);
static_assert(hashable<arc::strong<plain>> && !hashable<arc::weak<plain>>);

struct no_base {};

template <class Base>
class guarded : public Base {
 public:
  std::size_t size;

 private:
  friend arc::access;
  guarded(std::string& log, std::size_t initial) : size(initial), log_(&log) {}
  ~guarded() { *log_ += 'd'; }  // NOLINT(modernize-use-override)
  std::string* log_;
};

TEST_CASE_TEMPLATE("make uses the private members of a friend of access", Base, arc::object,
                   no_base) {
  std::string log;
  auto p = arc::make<guarded<Base>>(log, 3);
  CHECK(p->size == 3);
  CHECK(arc::make<const guarded<Base>>(log, 4)->size == 4);
  p = nullptr;
  CHECK(log == "dd");
}

// Each overload below is considered, and not chosen, while `late` is only declared.
struct late;
struct early {
  static char add(late*) { return 'r'; }
  static char add(const arc::strong<late>&) { return 's'; }
  static char add(const arc::strong<plain>&) { return 'b'; }
  static char add(const arc::weak<plain>&) { return 'w'; }
  static char add(const arc::autoreleasing<plain>&) { return 'a'; }
  static char add(const arc::atomic_strong<plain>&) { return 't'; }
  static char add(const arc::copied<plain>&) { return 'c'; }
  static char add(arc::unsafe_unretained<plain>) { return 'u'; }
  static char add(const std::shared_ptr<plain>&) { return 'h'; }
  static std::string pass(late* raw, arc::strong<late>&& owner) {
    const bool same = arc::unsafe_unretained<late>(owner) == raw;
    // NOLINTNEXTLINE(performance-move-const-arg): an rvalue must be taken too.
    return {add(raw), add(owner), add(std::move(owner)), same ? '=' : '!'};
  }
};
struct late : plain {};

TEST_CASE("a type that overloads saw while it was incomplete converts once it is complete") {
  const arc::autorelease_pool pool;
  auto owner = arc::make<late>();
  late* raw = owner.get();
  CHECK(early::pass(raw, arc::strong{raw}) == "rss=");
  CHECK(owner == raw);
  CHECK(arc::weak<plain>(raw) == arc::weak<plain>(owner));
  CHECK(arc::autoreleasing<plain>(raw) == arc::unsafe_unretained<plain>(owner));
  CHECK(arc::atomic_strong<plain>(owner).load() == arc::strong<plain>(raw));
  CHECK(arc::copied<plain>(raw) != raw);
  CHECK(std::shared_ptr<plain>(owner).get() == raw);
  CHECK(arc::strong<plain>(std::move(owner)) == raw);
}

TEST_CASE("pointers compare with a raw pointer to a boxed value or to a base with no count") {
  const auto text = arc::make<std::string>();
  const std::string* raw = text.get();
  const std::string other;
  CHECK(text == raw);
  CHECK(raw == arc::weak{text});
  CHECK(text != &other);
  CHECK((text < &other) == std::less<>{}(raw, &other));

  struct mixed : plain, padding {};
  const auto both = arc::make<mixed>();
  CHECK(both == static_cast<padding*>(both.get()));
}

TEST_CASE_TEMPLATE("shared_from_this works while any converted shared_ptr lives", Base, arc::object,
                   no_base) {
  struct session : Base, std::enable_shared_from_this<session> {};
  auto p = arc::make<session>();
  std::shared_ptr<session> first = p;
  std::shared_ptr<const session> second = arc::strong<const session>(p);
  first = nullptr;
  CHECK(p->shared_from_this() == second);
  second = nullptr;
  CHECK(arc::retain_count(p) == 1);

  const std::shared_ptr<session> unowning(p.get(), [](session*) {});
  first = p;
  CHECK(arc::retain_count(p) == 2);
}

TEST_CASE("autoreleasing a dying object does nothing") {
  const arc::autorelease_pool pool;
  dying([](arc::object& dead) {
    CHECK(arc::autorelease(&dead) == &dead);
    const arc::autoreleasing<arc::object> converted = arc::id{&dead};
    CHECK(arc::retain_count(converted) == 1);
  }).reset();
  struct boxed {
    ~boxed() { arc::autorelease(self); }
    arc::unsafe_unretained<boxed> self;
  };
  auto p = arc::make<boxed>();
  p->self = p;
  p = nullptr;
  CHECK(arc::autorelease_pool::pending() == 0);
}

}  // namespace types_test
}  // namespace
