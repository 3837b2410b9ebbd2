// error: deleted function.*operator new
#include <blockarc/arc.hpp>

namespace arc = blockarc;

struct widget : arc::object {};

widget* create() { return new widget; }
