// The library's state, made anew for each run.
#include "model.hpp"

#include <new>

namespace models::state {

constinit detail::process_state process;
constinit detail::thread_state threads[checker::most_threads];

}  // namespace models::state

blockarc::detail::process_state& blockarc::detail::this_process() noexcept {
  return models::state::process;
}

blockarc::detail::thread_state& blockarc::detail::this_thread() noexcept {
  return models::state::threads[checker::current_thread()];
}

[[gnu::no_sanitize_thread]] void checker::reset_library() {
  ::new (&models::state::process) blockarc::detail::process_state{};
  for (auto& thread : models::state::threads) ::new (&thread) blockarc::detail::thread_state{};
}
