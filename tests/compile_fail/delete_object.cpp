// error: operator delete.*protected
#include <blockarc/arc.hpp>

namespace arc = blockarc;

struct widget : arc::object {};

void destroy(widget* p) { delete p; }
