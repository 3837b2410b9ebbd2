// error: T must be complete
#include <blockarc/arc.hpp>

namespace arc = blockarc;

struct declared;

void drop(arc::strong<declared>& p) { p.reset(); }
