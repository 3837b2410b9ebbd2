// error: strong from this.*weak from this.*to weakify this.*p->f.*first parameter.*a key.*a key
#include <blockarc/block.hpp>

#include <set>
#include <unordered_set>

namespace arc = blockarc;

class hidden : arc::object {
  void strong_of_this() { auto self = arc::strong{this}; }
  void weak_of_this() { auto self = arc::weak{this}; }
  void weakify_this() { arc::Block<void()> f = arc::weakify(this, &hidden::weak_of_this); }
};

struct widget : arc::object {
  void draw() {}
};

void arrow(const arc::weak<widget>& w) { w->draw(); }
void parameter(const arc::weak<widget>& w) {
  arc::Block<void()> f = arc::weakify(w, [](widget*) {});
}
void ordered_key(const arc::weak<widget>& w) { std::set<arc::weak<widget>>().insert(w); }
void hashed_key(const arc::weak<widget>& w) { std::unordered_set<arc::weak<widget>>().insert(w); }
