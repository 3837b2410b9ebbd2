// error: byref cannot hold an autoreleasing
#include <blockarc/block.hpp>

namespace arc = blockarc;

void declare() { const arc::byref<arc::autoreleasing<arc::object>> error; }
