// error: no matching (member )?function for call to .*apply
#include <blockarc/dispatch.hpp>

namespace dispatch = blockarc::dispatch;

void misuse(const dispatch::queue& q) {
  q.apply(10, [] {});
}
