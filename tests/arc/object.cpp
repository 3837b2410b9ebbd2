#include <memory>
#include <stdexcept>
#include <type_traits>

#include "arc/probes.hpp"

namespace {
namespace object_test {

using namespace probes;

struct registers_itself : named {
  registers_itself(std::string& to, arc::id& owner, arc::weak<registers_itself>& watcher)
      : named(to, 'r') {
    {
      const arc::strong<registers_itself> passing{this};
    }
    owner = arc::strong{this};
    watcher = arc::weak<registers_itself>(this);
  }
};

TEST_CASE("a constructor can hand out strong and weak references to its object") {
  std::string log;
  arc::id owner;
  arc::weak<registers_itself> watcher;
  auto p = arc::make<registers_itself>(log, owner, watcher);
  CHECK(arc::retain_count(p) == 2);
  CHECK(watcher.lock() == p);
  p = nullptr;
  CHECK(log.empty());
  owner = nullptr;
  CHECK(log == "r");
  CHECK(watcher.expired());
}

TEST_CASE("a weak reference handed out by a constructor that throws is null") {
  struct failing : named {
    failing(std::string& to, arc::weak<named>& watcher) : named(to, 'f') {
      watcher = arc::weak<named>(this);
      CHECK(watcher.lock().get() == this);
      throw std::runtime_error("no");
    }
  };
  std::string log;
  arc::weak<named> watcher;
  CHECK_THROWS_AS((void)arc::make<failing>(log, watcher), std::runtime_error);
  CHECK(watcher.lock() == nullptr);
  CHECK(log == "f");
}

TEST_CASE("copying or assigning an object copies neither its count nor its weak references") {
  auto original = arc::make<plain>(5);
  const arc::id second = original;
  const arc::weak<plain> weak = original;
  auto copy = arc::make<plain>(*original);
  CHECK(copy->value == 5);
  CHECK(arc::retain_count(copy) == 1);
  *copy = *original;
  *original = std::move(*copy);
  CHECK(arc::retain_count(copy) == 1);
  CHECK(arc::retain_count(original) == 2);
  copy = nullptr;
  CHECK(weak.lock() == original);
}

TEST_CASE("an object on the stack is never deleted and zeroes its weak references") {
  std::string log;
  arc::weak<named> weak;
  {
    named local(log, 's');
    weak = arc::strong{&local};
    CHECK(weak.lock().get() == &local);
    CHECK(log.empty());
  }
  CHECK(log == "s");
  CHECK(weak.expired());
}

TEST_CASE("objects that are members, bases' members or elements die only with their owner") {
  struct early {
    named before;
  };
  struct owner : early, named {
    explicit owner(std::string& to) : early{{to, 'b'}}, named(to, 'o'), member(to, 'm') {
      const named local(to, 'l');
      const arc::strong<const named> passing{&local};
    }
    named member;
  };
  std::string log;
  auto p = arc::make<owner>(log);
  const arc::weak<named> member = arc::strong{&p->member};
  const arc::weak<named> before = arc::strong{&p->before};
  CHECK(log == "l");
  p = nullptr;
  CHECK(log == "lmob");
  CHECK(member.expired());
  CHECK(before.expired());

  std::vector<plain> elements(1);
  const arc::weak<plain> element = arc::strong{elements.data()};
  CHECK(element.lock().get() == elements.data());
  elements.clear();
  CHECK(element.expired());
}

TEST_CASE("protocols reached through virtual bases work through every pointer kind") {
  std::atomic<int> deaths{0};
  arc::weak<readable> weak;
  {
    const arc::autorelease_pool pool;
    const auto whole = arc::make<file>(deaths);
    const arc::strong<writable> writer = whole;
    const arc::unsafe_unretained<readable> unretained = whole;
    const arc::autoreleasing<readable> pooled = whole;
    weak = whole;
    const arc::weak<arc::object> any = weak;
    writer->write(9);
    CHECK(unretained->read() == 9);
    CHECK(pooled->read() == 9);
    CHECK(weak.lock()->read() == 9);
    CHECK(any.lock() == writer);
    CHECK(writer == weak.lock());
    CHECK(arc::retain_count(writer) == 3);
  }
  CHECK(deaths == 1);
  CHECK(weak.expired());
}

TEST_CASE("cast goes down and across, and gives null on a mismatch") {
  std::atomic<int> deaths{0};
  const arc::strong<readable> reader = arc::make<file>(deaths);
  const arc::id any = reader;
  CHECK(arc::cast<file>(any)->content == 7);
  arc::cast<writable>(reader)->write(8);
  CHECK(arc::cast<const file>(arc::strong<const readable>(reader))->content == 8);
  CHECK(arc::cast<plain>(any) == nullptr);
  CHECK(arc::cast<std::string>(any) == nullptr);
  CHECK(arc::cast<file>(arc::id{}) == nullptr);
  CHECK(arc::cast<file>(arc::weak<readable>(reader)) == reader);
  CHECK(arc::retain_count(any) == 2);
}

struct base_value {};
struct derived_value : base_value {};
static_assert(std::is_convertible_v<arc::strong<derived_value>, arc::strong<const derived_value>>);
static_assert(std::is_convertible_v<arc::strong<derived_value>, arc::id>);
static_assert(!std::is_constructible_v<arc::strong<base_value>, arc::strong<derived_value>>);
static_assert(!std::is_constructible_v<arc::weak<base_value>, arc::strong<derived_value>>);

TEST_CASE("a type that does not derive from object is boxed") {
  auto text = arc::make<std::string>(3, 'x');
  const arc::weak<const std::string> weak = text;
  arc::id any = text;
  text->append("y");
  CHECK(*weak.lock() == "xxxy");
  CHECK(any == text);
  CHECK(arc::cast<std::string>(any) == text);
  CHECK(arc::cast<const std::string>(any) == text);
  CHECK(arc::cast<int>(any) == nullptr);
  CHECK(arc::retain_count(text) == 2);
  text = nullptr;
  any = nullptr;
  CHECK(weak.expired());
}

TEST_CASE("make boxes scalars, constants, aggregates, move-only and immovable types") {
  struct point {
    int x;
    int y;
  };
  CHECK(*arc::make<int>() == 0);
  CHECK(*arc::make<const int>(3) == 3);
  CHECK(arc::make<const plain>(3)->value == 3);
  CHECK(arc::make<point>(1, 2)->y == 2);
  CHECK(**arc::make<std::unique_ptr<int>>(std::make_unique<int>(4)) == 4);
  CHECK(arc::make<std::atomic<int>>(5)->load() == 5);
  CHECK(arc::make<std::vector<int>>(3U, 1)->size() == 3);
  CHECK((*arc::make<arc::strong<plain>>(arc::make<plain>(6)))->value == 6);
}

struct declared_object;
struct declared_value;
struct holder {
  holder();
  ~holder();
  arc::strong<declared_object> strong;
  arc::weak<declared_object> weak;
  arc::unsafe_unretained<declared_object> unretained;
  arc::autoreleasing<declared_object> pooled;
  arc::atomic_strong<declared_object> atomic;
  arc::copied<declared_object> copy;
  arc::strong<declared_value> boxed;
  arc::weak<declared_value> weak_boxed;
  bool is_empty() const { return !strong && boxed == nullptr && weak == nullptr; }
};
struct declared_object : padding, plain {};
struct declared_value {
  int value = 2;
  arc::strong<declared_value> next;
  std::vector<arc::weak<declared_value>> others;
};
holder::holder() = default;
holder::~holder() = default;

TEST_CASE("pointers can be members while their type is only declared") {
  holder h;
  CHECK(h.is_empty());
  h.strong = arc::make<declared_object>();
  h.weak = h.strong;
  h.unretained = h.strong;
  h.boxed = arc::make<declared_value>();
  h.weak_boxed = h.boxed;
  CHECK(h.weak.lock().get() == h.unretained.get());
  CHECK(h.weak_boxed.lock()->value == 2);
}

int overloaded(const arc::strong<plain>&) { return 1; }
int overloaded(const arc::strong<readable>&) { return 2; }
int overloaded(const arc::strong<std::string>&) { return 3; }

TEST_CASE("overloads on unrelated pointer types are not ambiguous") {
  std::atomic<int> deaths{0};
  const auto whole = arc::make<file>(deaths);
  CHECK(overloaded(arc::make<declared_object>()) == 1);
  CHECK(overloaded(whole) == 2);
  CHECK(overloaded(arc::weak<file>(whole)) == 2);
  CHECK(overloaded(arc::unsafe_unretained<std::string>()) == 3);
}

static_assert(std::is_trivially_copyable_v<arc::unsafe_unretained<plain>>);

TEST_CASE("unsafe_unretained converts to and from the other kinds without counting") {
  const arc::autorelease_pool pool;
  const auto p = arc::make<plain>();
  arc::unsafe_unretained<plain> unretained = p;
  const arc::weak<plain> weak = unretained;
  CHECK(arc::retain_count(unretained) == 1);
  const arc::strong<plain> strong = unretained;
  const arc::autoreleasing<plain> pooled = unretained;
  CHECK(arc::retain_count(p) == 3);
  unretained = nullptr;
  CHECK(!unretained);
  unretained = weak;
  CHECK(unretained == strong);
  unretained = pooled;
  CHECK(unretained == p);
  CHECK(arc::retain_count(p) == 3);
}

}  // namespace object_test
}  // namespace
