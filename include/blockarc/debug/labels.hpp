// What reports call each object, and how they treat those that the library makes for itself.
#pragma once

#include <blockarc/detail/config.hpp>

#include <cstddef>
#include <string>
#include <string_view>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// A worker may hold a dispatch object for a moment after the program is done with it. The last
/// four roles keep that from looking like a leak.
enum class role : unsigned char {
  plain,
  link,     ///< A block, a byref or an association: a cycle does not start there if it can help it.
  passage,  ///< A link that stands for memory which is not an object, and so is never a leak.
  shared,   ///< Reported while the program has a handle to it.
  owner,    ///< Stands for the part that it owns, and takes its name.
  part,     ///< Never reported by itself.
  annex,    ///< Has no name. If a part owns it, what it owns counts as that part's.
};

constexpr bool is_link(role treatment) noexcept {
  return treatment == role::link || treatment == role::passage;
}

struct label {
  std::string type;
  std::string file;
  unsigned line = 0;
  role treatment = role::plain;
  bool internal = false;  // The library's own type, whose pointers own nothing of the program's.
};

inline label label_for(std::string type, const char* file, unsigned line) {
  struct known_type {
    std::string_view internal;
    std::string_view shown;
    role treatment;
  };
  static constexpr known_type known[] = {
      {"group_state", "dispatch::group", role::shared},
      {"semaphore_state", "dispatch::semaphore", role::shared},
      {"work_state", "dispatch::work_item", role::shared},
      {"source_owner", "dispatch::source", role::owner},
      {"timer_state", "dispatch::timer_source", role::part},
      {"merge_state", "dispatch::source", role::part},
      {"apply_job", "dispatch::queue::apply", role::part},
      {"specific_values", "queue-specific values", role::part},
      {"specific_pointer", "queue-specific value", role::link},
      {"closure_task", "task", role::passage},
      {"frame_view", "coroutine", role::passage},
      {"key_map_state", "weak_key_map", role::passage},
      {"value_map_state", "weak_value_map", role::passage},
      {"queue_disposer", "destroy_on", role::passage},
      {"weak_entries", {}, role::annex},
      {"weak_item", {}, role::annex},
      {"completion_state", {}, role::annex},
      {"readable_state", "io::read_source", role::part},
      {"writable_state", "io::write_source", role::part},
      {"signal_state", "io::signal_source", role::part},
      {"process_exit_state", "io::process_source", role::part},
      {"file_state", "io::file_source", role::part},
      {"channel_owner", "io::channel", role::owner},
      {"channel_state", "io::channel", role::part},
      {"rope_branch", "io::data", role::plain},
      {"rope_leaf", "io::data", role::plain},
      {"buffer_leaf", "io::data", role::plain},
      {"container_leaf", "io::data", role::plain},
      {"foreign_leaf", "io::data", role::plain},
      {"block_work", "dispatch_block_t", role::link},
      {"destroyed_specific", "queue-specific value", role::link},
      {"dispatch_io_s", "dispatch_io_t", role::plain},
      {"dispatch_source_s", {}, role::annex},
      {"dispatch_queue_s", {}, role::annex},
      {"dispatch_queue_attr_s", {}, role::annex},
      {"dispatch_group_s", {}, role::annex},
      {"dispatch_semaphore_s", {}, role::annex},
      {"dispatch_data_s", {}, role::annex},
      {"block_work*", {}, role::annex},
      {"tally", {}, role::annex},
      {"pending_once", {}, role::annex},
      {"io_route", {}, role::annex},
      {"io_courier", {}, role::annex},
      {"descriptor_hold", {}, role::annex},
      {"shared_descriptor", {}, role::annex},
      {"shared_descriptor::table", {}, role::annex},
  };
  const char* const path = file != nullptr ? file : "";
  constexpr std::string_view ours = "blockarc::detail::";
  if (type.starts_with(ours)) {
    auto name = std::string_view(type).substr(0, type.find('<')).substr(ours.size());
    if (name.starts_with("exposed::")) name.remove_prefix(name.find(':') + 2);
    for (const known_type& each : known) {
      if (each.internal == name) return {std::string(each.shown), path, line, each.treatment, true};
    }
  }
  const role treatment = type == "Block" || type == "byref" ? role::link : role::plain;
  return {std::move(type), path, line, treatment};
}

/// `controller.cpp:42`, or nothing.
inline std::string short_location(const std::string& file, unsigned line) {
  if (file.empty()) return {};
  return file.substr(file.find_last_of("/\\") + 1) + ':' + std::to_string(line);
}

/// `Controller`, or `Block (controller.cpp:42)`.
inline std::string caption(const std::string& type, const std::string& location) {
  return location.empty() ? type : type + " (" + location + ')';
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
