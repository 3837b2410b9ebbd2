// Runs the sides' programs and collects a row's figures.
#pragma once

#include <ostream>
#include <string>
#include <vector>

#include "report/rows.hpp"

namespace bench {

inline constexpr std::string_view our_name = "blockarc";

/// A program's offer to take samples of one row for one side.
struct offer {
  std::string program;
  std::string row;
  std::string side;
};

enum class outcome { measured, timed_out, unsupported, failed };

struct figure {
  std::string side;
  outcome state = outcome::measured;
  double median = 0;
  double lowest = 0;
  double highest = 0;
  double tenfold_median = 0;  ///< At ten times the size, for `basis::growth`.
};

/// Asks every program of this build for its rows. One that has not been built is named in `notes`
/// and left out; one that does not answer throws.
std::vector<offer> find_offers(std::ostream& notes);

/// Samples the sides in turn, so that a change in the machine's speed reaches them all.
/// `samples` of 0 means the section's own number, or fewer for a slow row.
std::vector<figure> measure(const section& group, const row& subject,
                            const std::vector<offer>& offers, int samples);

}  // namespace bench
