// error: no matching (member )?function for call to .*after
#include <blockarc/dispatch.hpp>

namespace dispatch = blockarc::dispatch;

void misuse(const dispatch::queue& q) {
  q.after(5, [] {});
}
