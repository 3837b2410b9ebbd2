// How retain cycles arise between objects and blocks, and the ways to break them.
#include <blockarc/block.hpp>

#include <iostream>

namespace arc = blockarc;

namespace {

struct View : arc::object {
  arc::strong<View> child;
  arc::strong<View> owning_parent;
  arc::weak<View> parent;
  arc::Block<void()> on_tap;
  int redraws = 0;

  void redraw() { ++redraws; }
};

using Setup = arc::Block<void(const arc::strong<View>&)>;

// Sets a view up, drops it, and says whether it died. True if that is what was expected.
bool show(const char* title, bool should_leak, const Setup& setup) {
  auto view = arc::make<View>();
  const arc::weak<View> watch = view;
  setup(view);
  view = nullptr;

  const auto leaked = watch.lock();
  std::cout << (leaked ? "leaks  " : "freed  ") << title << '\n';
  if (leaked) {
    // Clearing any one edge of a cycle frees all of it.
    leaked->child = nullptr;
    leaked->on_tap = nullptr;
  }
  return static_cast<bool>(leaked) == should_leak;
}

void child_owns_parent(const arc::strong<View>& view) {
  view->child = arc::make<View>();
  view->child->owning_parent = view;
}

void child_watches_parent(const arc::strong<View>& view) {
  view->child = arc::make<View>();
  view->child->parent = view;
}

void block_owns_view(const arc::strong<View>& view) {
  view->on_tap = [view] { view->redraw(); };
}

void block_locks_weak_view(const arc::strong<View>& view) {
  view->on_tap = [weak = arc::weak{view}] {
    if (const auto strong = weak.lock()) strong->redraw();
  };
}

void block_is_weakified(const arc::strong<View>& view) {
  view->on_tap = arc::weakify(view, &View::redraw);
}

// The cycle keeps the view alive until the block has run, so it leaks if the block never does.
void block_lets_go(const arc::strong<View>& view) {
  const arc::byref<arc::strong<View>> held = view;
  view->on_tap = [held] {
    arc::send(*held, &View::redraw);
    held = nullptr;
  };
  view->on_tap();
}

}  // namespace

int main() {
  bool ok = show("a child that holds its parent strongly", true, child_owns_parent);
  ok &= show("a child that holds its parent weakly", false, child_watches_parent);
  ok &= show("a block that captures its owner", true, block_owns_view);
  ok &= show("a block that captures its owner weakly", false, block_locks_weak_view);
  ok &= show("a block made by weakify", false, block_is_weakified);
  ok &= show("a block that clears its byref when it runs", false, block_lets_go);
  return ok ? 0 : 1;
}
