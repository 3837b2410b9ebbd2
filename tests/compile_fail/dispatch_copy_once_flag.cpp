// error: deleted (function|constructor)
#include <blockarc/dispatch.hpp>

namespace dispatch = blockarc::dispatch;

dispatch::once_flag first;
dispatch::once_flag second{first};
