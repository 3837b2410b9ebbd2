#include "module.hpp"

#include <blockarc/dispatch.hpp>

#include <chrono>

namespace dispatch = blockarc::dispatch;

namespace {

const tag_key& own_key() {
  static const tag_key key;
  return key;
}

void in_pool(const void_block& body) {
  const arc::autorelease_pool pool;
  body();
}

arc::Block<int()> make_counter(arc::byref<int>& count, const arc::id& captured) {
  return [count, captured] { return ++*count; };
}

refusal refusal_of(const void_block& body) {
  try {
    body();
  } catch (const dispatch::deadlock_error&) {
    return refusal::deadlock;
  } catch (const arc::usage_error&) {
    return refusal::usage;
  }
  return refusal::none;
}

void catch_escapes(std::string* label) {
  dispatch::set_exception_handler(
      [label](std::exception_ptr, std::string_view queue) { *label = queue; });
}

}  // namespace

const module_calls& this_module() {
  using dispatch::queue;
  static const module_calls calls{
      .make_note = []() -> arc::id { return arc::make<note>(); },
      .is_note = [](const arc::id& any) { return arc::cast<note>(any) != nullptr; },
      .is_int = [](const arc::id& any) { return arc::cast<int>(any) != nullptr; },
      .is_counter = [](const arc::id& any) { return arc::cast<arc::Block<int()>>(any) != nullptr; },
      .release = [](arc::id& owner) { owner = nullptr; },
      .watch = [](arc::weak<arc::object>& watcher, const arc::id& target) { watcher = target; },
      .in_pool = in_pool,
      .autorelease = [](const arc::id& target) { arc::autorelease(target); },
      .pending = arc::autorelease_pool::pending,
      .make_counter = make_counter,
      .keep_block = [](void_block& kept, const void_block& block) { kept = block; },
      .own_key = own_key,
      .set_tag = [](const arc::id& owner, const tag_key& key,
                    const arc::id& value) { arc::set_associated(owner, key, value); },
      .tag = [](const arc::id& owner,
                const tag_key& key) { return arc::get_associated(owner, key).value_or(nullptr); },
      .misuse = [] { dispatch::group().leave(); },
      .refusal_of = refusal_of,
      .catch_escapes = catch_escapes,
      .async_main = [](const void_block& task) { queue::main().async(task); },
      .sync_main = [](const void_block& task) { queue::main().sync(task); },
      .run_main = dispatch::run_main,
      .stop_main = dispatch::stop_main,
      .main_is_current = [] { return queue::main().is_current(); },
      .async_global = [](const void_block& task) { queue::global().async(task); },
      .after_a_moment =
          [](const void_block& task) { queue::global().after(std::chrono::milliseconds(1), task); },
  };
  return calls;
}
