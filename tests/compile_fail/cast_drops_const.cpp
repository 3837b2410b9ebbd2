// error: no matching function for call to 'cast
#include <blockarc/arc.hpp>

namespace arc = blockarc;

struct widget : arc::object {};

auto unlock(const arc::strong<const arc::object>& p) { return arc::cast<widget>(p); }
