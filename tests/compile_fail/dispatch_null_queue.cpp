// error: no matching (function for call to .*queue|constructor for initialization)
#include <blockarc/dispatch.hpp>

namespace dispatch = blockarc::dispatch;

const dispatch::queue none;
