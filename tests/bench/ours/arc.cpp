// blockarc's side of the ownership rows.
#include <blockarc/arc.hpp>

#include <utility>

#include "workloads/graphs.hpp"
#include "workloads/ownership.hpp"

namespace {

namespace arc = blockarc;

struct node : arc::object, bench::payload {
  explicit node(std::size_t n) : payload{n} {}
};

struct side {
  using weak = arc::weak<node>;
  using pool = arc::autorelease_pool;
  using base = arc::object;
  template <class T>
  using owner_of = arc::strong<T>;
  template <class T>
  using weak_to = arc::weak<T>;
  template <class T>
  static owner_of<T> create() {
    return arc::make<T>();
  }
  static arc::strong<node> make(std::size_t n) { return arc::make<node>(n); }
  static void autorelease(arc::strong<node>&& owner) {
    bench::escape(arc::autorelease(std::move(owner)).get());
  }
};

}  // namespace

int main(int argc, char** argv) {
  using namespace bench;
  return serve(argc, argv,
               {
                   {"retain_release", "blockarc", retain_release<side>},
                   {"retain_release_alone", "blockarc", retain_release<side>, threading::single},
                   {"weak_parent_tree", "blockarc", weak_parent_tree<side>},
                   {"weak_observers", "blockarc", weak_observers<side>},
                   {"weak_table_bytes", "blockarc", weak_table_bytes<side>},
                   {"make_destroy", "blockarc", make_destroy<side>},
                   {"weak_load", "blockarc", weak_load<side>},
                   {"weak_load_2threads", "blockarc", weak_load_2threads<side>},
                   {"weak_init_destroy", "blockarc", weak_init_destroy<side>},
                   {"weak_lifecycle", "blockarc", weak_lifecycle<side>},
                   {"autorelease", "blockarc", autorelease<side>},
                   {"scale_objects", "blockarc", scale_objects<side>},
                   {"scale_weak_objects", "blockarc", scale_weak_objects<side>},
                   {"scale_weak_variables", "blockarc", scale_weak_variables<side>},
                   {"burst_objects", "blockarc", burst_objects<side>},
                   {"burst_weak", "blockarc", burst_weak<side>},
                   {"burst_pool", "blockarc", burst_pool<side>},
               });
}
