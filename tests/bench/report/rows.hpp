// The catalogue of rows: what each measures, at what size, and its target.
#pragma once

#include <cstddef>
#include <string_view>
#include <vector>

namespace bench {

/// What our figure is divided by to give the row's ratio.
enum class basis {
  peer,       ///< The named peer's figure.
  best_peer,  ///< The lowest figure among the peers that were found.
  limit,      ///< The target itself, which is then a figure in the row's unit.
  growth,     ///< Our own figure at a tenth of the size.
};

struct goal {
  basis against;
  double value;
  std::string_view peer{};
};

struct row {
  std::string_view name;
  std::string_view what;
  std::size_t size;  ///< Given to every side's workload.
  std::string_view unit;
  goal target;
};

struct section {
  std::string_view title;
  std::string_view note;
  int samples;
  int seconds_allowed;  ///< For one sample.
  std::vector<row> rows;
};

std::vector<section> catalogue();

}  // namespace bench
