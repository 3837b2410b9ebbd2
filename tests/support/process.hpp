// The operating system's part of running a child process.
#pragma once

#include <string>
#include <vector>

#include "support/child.hpp"

namespace support::detail {

/// The running executable; `program` is argv[0].
std::string executable_path(const char* program);

/// Runs `path` to its end with `variables` (NAME=value) added to the environment.
outcome run_process(const std::string& path, const std::vector<std::string>& variables);

/// Makes abort() end this process at once: no report from doctest, no core file, no dialog.
void abort_quietly();

}  // namespace support::detail
