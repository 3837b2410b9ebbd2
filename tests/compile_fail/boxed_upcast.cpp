// error: could not convert|no viable conversion
#include <blockarc/arc.hpp>

namespace arc = blockarc;

struct base {};
struct derived : base {};

arc::strong<base> upcast(const arc::strong<derived>& p) { return p; }
