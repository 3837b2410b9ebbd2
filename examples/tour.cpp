// Prints what happens to counts, weak references, block storage and a byref as they change.
#include <blockarc/blockarc.hpp>

#include <iostream>
#include <string>
#include <utility>

namespace arc = blockarc;
namespace dispatch = blockarc::dispatch;

namespace {

struct Dog : arc::object {
  explicit Dog(std::string called) : name{std::move(called)} {}
  ~Dog() override { std::cout << "  " << name << " is destroyed\n"; }
  [[nodiscard]] int legs() const { return 4; }

  std::string name;
};

template <class Value>
void show(const char* step, const Value& value) {
  std::cout << "  " << step << ": " << value << '\n';
}

const char* name_of(arc::storage storage) {
  if (storage == arc::storage::global) return "global";
  return storage == arc::storage::stack ? "stack" : "heap";
}

void counts() {
  std::cout << "Strong references count\n";
  const arc::strong<Dog> dog = arc::make<Dog>("Rex");
  show("after make", arc::retain_count(dog));
  arc::id any = dog;
  show("with a second owner", arc::retain_count(dog));
  any = nullptr;
  show("after it lets go", arc::retain_count(dog));
  {
    const arc::autorelease_pool pool;
    [[maybe_unused]] const arc::autoreleasing<Dog> pooled = dog;
    show("in a pool", arc::retain_count(dog));
  }
  show("after the pool ends", arc::retain_count(dog));
}

void weak_references() {
  std::cout << "Weak references become null\n";
  arc::strong<Dog> dog = arc::make<Dog>("Fido");
  const arc::weak<Dog> watcher = dog;
  show("count with a weak reference", arc::retain_count(dog));
  show("it reads", watcher.lock() ? "the dog" : "null");
  show("a message to it gives", arc::send(watcher, &Dog::legs));
  dog = nullptr;
  show("now it reads", watcher.lock() ? "the dog" : "null");
  show("a message to null gives", arc::send(watcher, &Dog::legs));
}

arc::Block<int()> keep(const arc::Block<int()>& block) {
  show("a stack_block as an argument", name_of(block.storage()));
  return block;
}

void blocks() {
  std::cout << "Blocks move to the heap when they are kept\n";
  const arc::Block<int()> constant = [] { return 42; };
  show("with no captures", name_of(constant.storage()));

  const arc::strong<Dog> dog = arc::make<Dog>("Laika");
  arc::Block<int()> kept = keep(arc::stack_block{[dog] { return dog->legs(); }});
  show("its copy", name_of(kept.storage()));
  show("count of the dog it captured", arc::retain_count(dog));
  arc::Block<int()> shared = kept;
  show("count of the block after another copy", arc::retain_count(shared));
  kept = nullptr;
  shared = nullptr;
  show("count of the dog once the block is gone", arc::retain_count(dog));
}

void twice(const arc::Block<void()>& body) {
  body();
  body();
}

void byrefs() {
  std::cout << "A byref follows its blocks\n";
  const arc::byref<int> calls = 0;
  const auto report = [&calls](const char* step) {
    std::cout << "  " << step << ": " << *calls << ", on the " << name_of(calls.storage()) << '\n';
  };
  report("declared");
  twice(arc::stack_block{[calls] { ++*calls; }});
  report("after a stack block ran twice");
  const arc::Block<void()> later = [calls] { ++*calls; };
  report("captured by a heap block");

  const dispatch::group group;
  group.async(dispatch::queue::global(), later);
  group.wait();
  report("after that block ran on a queue");
}

}  // namespace

int main() {
  counts();
  weak_references();
  blocks();
  byrefs();
}
