
#include "arc/probes.hpp"

namespace {
namespace bridge_test {

using namespace probes;

TEST_CASE("bridge_retained adds one reference and bridge_transfer takes it over") {
  std::string log;
  void* context = nullptr;
  {
    const auto p = arc::make<named>(log, 'a');
    context = arc::bridge_retained(p);
    CHECK(arc::retain_count(p) == 2);
  }
  CHECK(arc::retain_count(arc::bridge<named>(context)) == 1);
  arc::strong<named> back = arc::bridge_transfer<named>(context);
  CHECK(arc::retain_count(back) == 1);
  back = nullptr;
  CHECK(log == "a");
}

TEST_CASE("plain bridging changes no count") {
  const auto p = arc::make<plain>(3);
  void* context = arc::bridge(p);
  const auto back = arc::bridge<plain>(context);
  CHECK(back->value == 3);
  CHECK(arc::retain_count(p) == 1);
}

TEST_CASE("the bridged pointer is the object whatever type it went in and comes out as") {
  std::atomic<int> deaths{0};
  const auto whole = arc::make<file>(deaths);
  const arc::strong<const readable> reader = whole;
  CHECK(arc::bridge(reader) == static_cast<arc::object*>(whole.get()));
  CHECK(arc::bridge(whole.get()) == arc::bridge(reader));
  CHECK(arc::bridge<writable>(arc::bridge(reader)) == whole);
  CHECK(arc::bridge_transfer<file>(arc::bridge_retained(reader)) == whole);
  CHECK(arc::retain_count(whole) == 2);

  const auto text = arc::make<std::string>("boxed");
  CHECK(arc::bridge(text) == arc::id(text).get());
  CHECK(*arc::bridge_transfer<const std::string>(arc::bridge_retained(text)) == "boxed");
  CHECK(arc::retain_count(text) == 1);
}

TEST_CASE("null crosses every bridge as null") {
  const arc::strong<readable> null;
  CHECK(arc::bridge(null) == nullptr);
  CHECK(arc::bridge_retained(null) == nullptr);
  CHECK(arc::bridge<readable>(nullptr) == nullptr);
  CHECK(arc::bridge_transfer<std::string>(nullptr) == nullptr);
  arc::retain(null);
  arc::release(null);
}

TEST_CASE("manual retain and release balance through any pointer") {
  std::string log;
  auto p = arc::make<named>(log, 'a');
  named* raw = p.get();
  const arc::unsafe_unretained<named> unretained = p;
  arc::retain(p);
  arc::retain(raw);
  CHECK(arc::retain_count(raw) == 3);
  p = nullptr;
  arc::release(unretained);
  CHECK(log.empty());
  arc::release(raw);
  CHECK(log == "a");
}

TEST_CASE("the count of a weak variable's object leaves out the load that reads it") {
  auto p = arc::make<plain>();
  const arc::weak<plain> weak = p;
  CHECK(arc::retain_count(weak) == 1);
  p = nullptr;
  CHECK(arc::retain_count(weak) == 0);
}

}  // namespace bridge_test
}  // namespace
