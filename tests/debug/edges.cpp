#include <array>
#include <cstring>
#include <map>
#include <memory>
#include <optional>
#include <sstream>
#include <utility>
#include <variant>
#include <vector>

#include "debug/probes.hpp"

namespace {

struct View : arc::object {
  arc::Block<void()> action;
};

template <class Member>
struct Holder : arc::object {
  Member member;
};

struct Readable : virtual arc::object {
  arc::id source;
};
struct Padding {
  virtual ~Padding() = default;
  char bytes[40] = {};
};
struct alignas(128) File : Padding, Readable {};

struct Boxed {
  arc::strong<Boxed> next;
};

struct Copyable : arc::object {
  arc::id back;
};

struct Parent : arc::object {
  struct row {
    int number;
    arc::Block<void()> action;
  };

  void visit_references(debug::visitor& visit) const {
    visit(children, by_name, rows, hidden, watchers, member, children);
    static_cast<void>(arc::make<int>());  // No lock is held.
  }

  std::vector<arc::id> children;
  std::map<int, std::vector<arc::id>> by_name;
  std::vector<row> rows;
  std::optional<std::unique_ptr<arc::id>> hidden;
  std::vector<arc::weak<Parent>> watchers;
  arc::id member;
};

struct BoxedList {
  void visit_references(auto& visit) { visit(items); }
  std::vector<arc::id> items;
};

namespace edges_test {

TEST_CASE("a cycle runs through a member, a block and a byref") {
  const auto view = arc::make<View>();
  std::string block;
  {
    const arc::byref<arc::strong<View>> variable = view;
    CHECK(cycles().empty());
    block = block_here(), view->action = [variable] {};
  }
  const auto found = debug::find_cycles();
  view->action.reset();
  CHECK(cycles().empty());

  REQUIRE(found.size() == 1);
  std::ostringstream text;
  text << found[0];
  CHECK(text.str() == "View -> " + block + " -> byref -> View");
  CHECK(found[0].size() == 3);
  CHECK(found[0].objects()[0].address == arc::bridge(view));
}

TEST_CASE("a block that calls itself through a byref is a cycle") {
  const arc::byref<arc::Block<void()>> again;
  const std::string block = (again = [again] { (*again)(); }, block_here());
  CHECK(cycles() == block + " -> byref -> " + block + '|');
  again = nullptr;
  CHECK(cycles().empty());
}

TEST_CASE("a borrowed byref becomes an edge when its cell moves to the heap") {
  struct Borrower : arc::object {
    explicit Borrower(const arc::byref<arc::id>& declared) : variable(declared) {}
    arc::byref<arc::id> variable;
  };
  arc::strong<Borrower> borrower;
  {
    const arc::byref<arc::id> declared;
    borrower = arc::make<Borrower>(declared);
    declared = borrower;
    CHECK(cycles().empty());
  }
  CHECK(cycles() == "Borrower -> byref -> Borrower|");
  const arc::byref<arc::id> taken = std::move(borrower->variable);
  CHECK(cycles().empty());
  borrower->variable = borrower;
  CHECK(cycles() == "Borrower -> byref -> Borrower|");
  borrower->variable = nullptr;
}

TEST_CASE("a byref that starts on the heap is an edge") {
  const auto holder = arc::make<Holder<arc::byref<std::pair<int, arc::id>>>>();
  holder->member->second = holder;
  CHECK(debug::find_cycles().at(0).size() == 2);
  holder->member->second.reset();
}

TEST_CASE("associations are edges, unless their policy is weak") {
  static const arc::association_key<arc::id> owning;
  static const arc::association_key<arc::weak<Node>> watching;
  const auto node = arc::make<Node>();
  arc::set_associated(node, watching, node);
  CHECK(cycles().empty());
  arc::set_associated(node, owning, node);
  CHECK(cycles() == "Node -> association -> Node|");
  arc::remove_associated(node, owning);
  CHECK(cycles().empty());
}

TEST_CASE("atomic and copied properties are edges") {
  const auto atomic = arc::make<Holder<arc::atomic_strong<arc::object>>>();
  atomic->member = atomic;
  CHECK(debug::find_cycles().size() == 1);
  arc::id expected = atomic;
  CHECK(atomic->member.compare_exchange_strong(expected, nullptr));
  CHECK(cycles().empty());

  const auto copier = arc::make<Holder<arc::copied<Copyable>>>();
  const auto original = arc::make<Copyable>();
  original->back = copier;
  copier->member = original;
  CHECK(debug::find_cycles().at(0).size() == 2);
  copier->member.reset();
}

TEST_CASE("handles nested in arrays, optionals and variants are edges while they exist") {
  using nested = std::array<std::optional<std::variant<long, arc::id>>, 3>;
  const auto holder = arc::make<Holder<nested>>();
  holder->member[2] = arc::id(holder);
  CHECK(debug::find_cycles().size() == 1);
  holder->member[2] = 0L;
  CHECK(cycles().empty());
  holder->member[1] = arc::id(holder);
  CHECK(debug::find_cycles().size() == 1);
  holder->member[1].reset();
  CHECK(cycles().empty());
}

TEST_CASE("an edge follows its handle through moves, swaps and bridges") {
  const auto node = arc::make<Node>();
  arc::id outside = node;
  swap(outside, node->first);
  CHECK(cycles() == "Node -> Node|");
  node->first.swap(node->first);
  node->second = std::move(node->first);
  CHECK(cycles() == "Node -> Node|");
  void* context = arc::bridge_retained(std::exchange(node->second, nullptr));
  CHECK(cycles().empty());
  node->first = arc::bridge_transfer<Node>(context);
  CHECK(cycles() == "Node -> Node|");
  const arc::autorelease_pool pool;
  arc::autorelease(std::move(node->first));
  CHECK(cycles().empty());

  const auto view = arc::make<View>();
  arc::Block<void()> block = [view] {};
  swap(block, view->action);
  CHECK(debug::find_cycles().size() == 1);
  const arc::Block<void()> taken = std::move(view->action);
  CHECK(cycles().empty());
}

TEST_CASE("boxed types and virtual bases take part") {
  const auto boxed = arc::make<Boxed>();
  boxed->next = boxed;
  const arc::strong<Readable> file = arc::make<File>();
  file->source = file;
  CHECK(cycles() == "Boxed -> Boxed|File -> File|");
  boxed->next.reset();
  file->source.reset();
}

TEST_CASE("a word that owns nothing is not an edge") {
  struct Watcher : arc::object {
    Node inner;
    arc::id to_inner = &inner;
    arc::weak<Watcher> watching = this;
    arc::unsafe_unretained<Watcher> unretained = this;
    arc::autoreleasing<Watcher> pooled = this;
    Watcher* raw = this;
    arc::Block<void()> weakly = arc::weakify(this, [](Watcher&) {});
    arc::Block<void()> by_pointer = [this] { raw = nullptr; };
    alignas(arc::id) unsigned char bytes[sizeof(arc::id)] = {};
  };
  const arc::autorelease_pool pool;
  const arc::id owner = arc::make<Watcher>();
  std::memcpy(arc::cast<Watcher>(owner)->bytes, static_cast<const void*>(&owner), sizeof owner);
  CHECK(cycles().empty());
}

TEST_CASE("handles in a container count only through the hook") {
  const auto silent = arc::make<Holder<std::vector<arc::id>>>();
  silent->member.emplace_back(silent);
  CHECK(cycles().empty());
  silent->member.clear();

  const auto parent = arc::make<Parent>();
  const auto child = [&] {
    auto made = arc::make<Node>();
    made->first = parent;
    return made;
  };
  parent->watchers.emplace_back(parent);
  CHECK(cycles().empty());
  parent->children = {child(), arc::make<Node>(), nullptr};
  CHECK(cycles() == "Parent -> Node -> Parent|");
  parent->by_name[1].emplace_back(child());
  parent->rows.push_back({1, [parent] {}});
  parent->hidden = std::make_unique<arc::id>(child());
  parent->member = child();
  CHECK(debug::find_cycles().size() == 5);
  *parent = {};
  CHECK(arc::retain_count(parent) == 1);
}

TEST_CASE("the hook works on a boxed type, and as a template") {
  const auto list = arc::make<BoxedList>();
  list->items.emplace_back(list);
  CHECK(cycles() == "BoxedList -> BoxedList|");
  list->items.clear();
}

TEST_CASE("the picture has every object and edge, and marks those in cycles") {
  const auto root = arc::make<View>();
  const auto a = arc::make<Node>();
  const auto b = arc::make<Node>();
  const std::string block = (root->action = [a] {}, block_here());
  a->first = b;
  b->first = a;
  std::ostringstream text;
  debug::write_dot(text);
  b->first.reset();

  std::vector<std::string> lines;
  std::istringstream input{text.str()};
  for (std::string line; std::getline(input, line);) lines.push_back(line);
  const auto count = [&](const std::string& part, bool red) {
    return std::count_if(lines.begin(), lines.end(), [&](const std::string& line) {
      return line.find(part) != line.npos && (line.find("color=red") != line.npos) == red;
    });
  };
  CHECK(lines.front() == "digraph ownership {");
  CHECK(lines.back() == "}");
  CHECK(count("label=\"Node\"", true) == 2);
  CHECK(count("label=\"View\"", false) == 1);
  CHECK(count("label=\"" + block + '"', false) == 1);
  CHECK(count(" -> ", true) == 2);
  CHECK(count(" -> ", false) == 2);
}

}  // namespace edges_test
}  // namespace
