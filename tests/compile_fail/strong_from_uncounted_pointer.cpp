// error: could not convert|no viable conversion
#include <blockarc/arc.hpp>

namespace arc = blockarc;

arc::strong<int> adopt(int* p) { return p; }
