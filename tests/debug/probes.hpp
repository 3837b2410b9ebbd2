// What the tests of the debug layer share.
#pragma once

#include <blockarc/arc.hpp>
#include <blockarc/block.hpp>
#include <blockarc/debug.hpp>

#include <algorithm>
#include <cstddef>
#include <string>
#include <vector>

#include "support/test.hpp"

namespace debug = blockarc::debug;

namespace {

struct Node : arc::object {
  arc::id first;
  arc::id second;
};

/// Every cycle as text, in alphabetical order, with a `|` after each.
[[maybe_unused]] inline std::string cycles() {
  std::vector<std::string> all;
  for (const debug::cycle& each : debug::find_cycles()) all.push_back(each.to_string());
  std::sort(all.begin(), all.end());
  std::string text;
  for (const std::string& each : all) text += each + '|';
  return text;
}

/// Such as `2 Node|1 byref|`.
[[maybe_unused]] inline std::string leaks_in(const debug::leak_scope& scope) {
  std::string text;
  for (const auto& each : scope.leaks()) text += std::to_string(each.count) + ' ' + each.type + '|';
  return text;
}

/// How a block made on the calling line prints.
[[maybe_unused]] inline std::string block_here(const std::string& file = __builtin_FILE(),
                                               int line = __builtin_LINE()) {
  return "Block (" + file.substr(file.find_last_of("/\\") + 1) + ':' + std::to_string(line) + ')';
}

}  // namespace
