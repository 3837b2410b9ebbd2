// How many processors this process may use.
#pragma once

#include <blockarc/detail/threads.hpp>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string_view>
#include <thread>

#ifdef __linux__
#include <sched.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

#ifdef __linux__

/// The CPU quota of one cgroup directory, rounded up; 0 for none.
inline unsigned long long quota_at(const char* mount, std::string_view group) noexcept {
  char text[64];
  const auto read = [&](const char* file) {
    char path[1024];
    std::snprintf(path, sizeof path, "%s%.*s/%s", mount, static_cast<int>(group.size()),
                  group.data(), file);
    return read_small_file(path, text);
  };
  long long quota = 0;
  long long period = 0;
  if (char* rest = nullptr; read("cpu.max")) {  // Version 2: "max 100000" or "150000 100000".
    quota = std::strtoll(text, &rest, 10);
    period = std::strtoll(rest, nullptr, 10);
  } else if (read("cpu.cfs_quota_us")) {  // Version 1: -1 for none.
    quota = std::strtoll(text, nullptr, 10);
    period = read("cpu.cfs_period_us") ? std::strtoll(text, nullptr, 10) : 0;
  }
  if (quota <= 0 || period <= 0) return 0;
  return static_cast<unsigned long long>((quota - 1) / period) + 1;
}

/// `count`, or the tightest quota from `group` up to the root if that is lower.
inline unsigned limit_by_quota(unsigned count, const char* mount, std::string_view group) noexcept {
  for (;; group = group.substr(0, group.rfind('/'))) {
    const unsigned long long quota = quota_at(mount, group);
    if (quota != 0 && quota < count) count = static_cast<unsigned>(quota);
    if (group.find('/') == std::string_view::npos) return count;
  }
}

/// `membership` has lines of "number:controllers:path"; version 2 lists no controllers.
inline unsigned limit_by_cgroups(unsigned count, std::string_view membership, const char* unified,
                                 const char* legacy) noexcept {
  const auto take = [](std::string_view& text, char separator) {
    std::size_t length = 0;  // Not by find(), for which GCC 12 gives a false warning here.
    while (length < text.size() && text[length] != separator) ++length;
    const std::string_view field{text.data(), length};
    text.remove_prefix(field.size() < text.size() ? field.size() + 1 : field.size());
    return field;
  };
  while (!membership.empty()) {
    std::string_view line = take(membership, '\n');
    take(line, ':');
    std::string_view controllers = take(line, ':');
    if (controllers.empty()) count = limit_by_quota(count, unified, line);
    while (!controllers.empty()) {
      if (take(controllers, ',') == "cpu") count = limit_by_quota(count, legacy, line);
    }
  }
  return count;
}

#endif

inline unsigned available_processors() noexcept {
  unsigned count = std::thread::hardware_concurrency();
#ifdef __linux__
  if (cpu_set_t allowed; ::sched_getaffinity(::getpid(), sizeof allowed, &allowed) == 0) {
    count = static_cast<unsigned>(CPU_COUNT(&allowed));
  }
  if (char membership[4096]; read_small_file("/proc/self/cgroup", membership)) {
    count = limit_by_cgroups(count, membership, "/sys/fs/cgroup", "/sys/fs/cgroup/cpu");
  }
#endif
  return count != 0 ? count : 1;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
