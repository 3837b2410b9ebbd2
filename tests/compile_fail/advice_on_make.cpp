// error: public constructor of T.*abstract class.*arc::object publicly
#include <blockarc/arc.hpp>

namespace arc = blockarc;

struct shape : arc::object {
  virtual void draw() = 0;
};
class hidden : arc::object {};

void wrong_arguments() { auto p = arc::make<arc::object>(1, 2); }
void abstract_class() { auto p = arc::make<shape>(); }
void private_base() { auto p = arc::make<hidden>(); }
