#include <any>
#include <array>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <tuple>

#include "arc/probes.hpp"
#include "blockarc/block.hpp"

namespace {
namespace callables_test {

using namespace probes;

/// Whether a function that returns `Result` can be a block that returns `R`, on the heap or stack.
template <class R, class Result>
constexpr bool takes() {
  using literal = arc::stack_block<Result (*)()>;
  constexpr bool on_heap = std::is_constructible_v<arc::Block<R()>, Result (*)()>;
  static_assert(std::is_constructible_v<arc::Block<R()>, const literal&> == on_heap);
  return on_heap;
}

static_assert(!takes<const std::string&, std::string>() && !takes<std::string&&, std::string>());
static_assert(!takes<const std::string&, const char*&>() && !takes<const long&, int&>());
static_assert(!takes<const arc::object&, plain>() && !takes<const arc::id&, arc::strong<plain>&>());
static_assert(!takes<std::string_view, std::string>());
static_assert(!takes<std::optional<std::string_view>, std::optional<std::string>>());
static_assert(!takes<std::span<const int>, std::vector<int>>());
static_assert(!takes<std::span<const int>, std::array<int, 2>>());
static_assert(!takes<std::pair<std::string_view, int>, std::pair<std::string, int>>());
static_assert(!takes<std::tuple<int, const std::string&>, std::pair<int, std::string>>());

static_assert(takes<const std::string&, std::string&>() && takes<const int&, int&&>());
static_assert(takes<arc::object&, plain&>() && takes<int&, std::reference_wrapper<int>>());
static_assert(takes<std::string_view, const std::string&>() && takes<std::string_view, char*>());
static_assert(takes<std::span<const int>, std::span<int>>());
static_assert(takes<std::tuple<std::string_view, const int&>, std::tuple<std::string&, int&>>());
static_assert(takes<std::pair<std::string, long>, std::pair<const char*, int>>());

// Like a std::unexpected, it is no part of what the result views.
struct failure {
  operator std::optional<std::string_view>() const { return std::nullopt; }
  std::string reason;
};
static_assert(takes<std::optional<std::string_view>, failure>());
static_assert(takes<std::string, std::string_view::pointer>() && takes<void, std::string>());

TEST_CASE("a weakified getter becomes only a block whose result owns its value") {
  struct person : arc::object {
    const std::string& name() const { return text; }
    std::string text = std::string(40, 'x');
  };
  const auto p = arc::make<person>();
  const auto name = arc::weakify(p, &person::name);
  static_assert(!std::is_constructible_v<arc::Block<const std::string&()>, decltype(name)>);
  static_assert(!std::is_constructible_v<arc::Block<std::string_view()>, decltype(name)>);
  CHECK(arc::Block<std::string()>(name)() == p->text);
}

using action = arc::Block<int()>;

struct command {
  command(action block) : run(std::move(block)) {}
  int operator()() const { return run() + 1; }
  action run;
};

class unique_command {
 public:
  static unique_command of(action block) { return unique_command(std::move(block)); }
  int operator()() const { return (*run_)() + 1; }

 private:
  explicit unique_command(action block) : run_(std::make_unique<action>(std::move(block))) {}
  std::unique_ptr<action> run_;
};

struct holder {
  explicit holder(std::any held) : value(std::move(held)) {}
  int operator()() const { return std::any_cast<int>(value); }
  std::any value;
};

static_assert(!std::is_copy_constructible_v<unique_command>);
static_assert(!std::is_constructible_v<action, const unique_command&>);

TEST_CASE("a callable class that is made from a Block can be copied, and become one") {
  std::vector<command> commands;
  commands.emplace_back([] { return 1; });
  commands.push_back(commands[0]);
  CHECK(action(commands[1])() == 2);
  CHECK(action(unique_command::of(commands[0]))() == 3);
  CHECK(action(holder(4))() == 4);
}

TEST_CASE("a capture's destructor may be one that could throw") {
  struct risky {
    ~risky() noexcept(false) { ++*deaths; }
    int* deaths;
  };
  int deaths = 0;
  const arc::byref<risky> variable = risky{&deaths};
  const auto closure = [copy = *variable] { return *copy.deaths; };
  action block = closure;
  const action copied = static_cast<const action&>(arc::stack_block{closure});
  const int before = block();
  block = nullptr;
  CHECK(copied() == before + 1);
}

struct late;
char pick(const late&) { return 'l'; }
char pick(const action&) { return 'b'; }
char pick_early(const late& value) { return pick(value); }
struct late {
  int operator()() const& { return 5; }
};

TEST_CASE("a callable that an overload saw while it was incomplete becomes a Block later") {
  const late callable;
  const arc::Block deduced = callable;
  CHECK(deduced() == 5);
  CHECK(pick_early(callable) == 'l');
  CHECK(pick(deduced) == 'b');
#ifdef __cpp_lib_move_only_function
  CHECK(action(std::move_only_function<int()>()) == nullptr);
#endif
}

}  // namespace callables_test
}  // namespace
