// error: no matching (member )?function for call to .*async
#include <blockarc/dispatch.hpp>

namespace dispatch = blockarc::dispatch;

void misuse(const dispatch::queue& q) {
  q.async([](int) {});
}
