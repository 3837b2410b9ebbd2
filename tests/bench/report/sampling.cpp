#include "report/sampling.hpp"

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <filesystem>
#include <optional>
#include <sstream>
#include <stdexcept>

#include "bench_config.hpp"

namespace bench {
namespace {

using namespace std::chrono_literals;
using clock = std::chrono::steady_clock;

constexpr auto row_budget = 3s;  // After which a row stops at `fewest_samples` or more.
constexpr int fewest_samples = 3;
constexpr auto slow_sample = 3s;  // A peer that needs longer is sampled once.

std::string shell_word(const std::string& text) {
  std::string word = "'";
  for (const char c : text) word += c == '\'' ? std::string{"'\\''"} : std::string{c};
  return word + "'";
}

std::optional<std::string> output_of(const std::string& command) {
  std::FILE* pipe = popen(command.c_str(), "r");
  if (pipe == nullptr) return std::nullopt;
  std::string output;
  for (int c = std::fgetc(pipe); c != EOF; c = std::fgetc(pipe)) output += static_cast<char>(c);
  if (pclose(pipe) != 0) return std::nullopt;
  return output;
}

double median(std::vector<double> values) {
  if (values.empty()) return 0;
  std::sort(values.begin(), values.end());
  return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

struct series {
  void sample(std::size_t size, int seconds_allowed, std::vector<double>& into) {
    if (state != outcome::measured) return;
    const auto start = clock::now();
    const auto answer =
        output_of(shell_word(source->program) + ' ' + source->row + ' ' + shell_word(source->side) +
                  ' ' + std::to_string(size) + ' ' + std::to_string(seconds_allowed));
    slow = source->side != our_name && clock::now() - start > slow_sample;
    if (answer == "timeout\n") {
      state = outcome::timed_out;
    } else if (answer == "unsupported\n") {
      state = outcome::unsupported;
    } else if (double value = 0; answer && std::istringstream{*answer} >> value) {
      into.push_back(value);
    } else {
      state = outcome::failed;
    }
  }

  const offer* source;
  outcome state = outcome::measured;
  bool slow = false;
  std::vector<double> values{};
  std::vector<double> tenfold_values{};
};

}  // namespace

std::vector<offer> find_offers(std::ostream& notes) {
  std::vector<offer> offers;
  std::istringstream programs{config::programs};
  for (std::string program; std::getline(programs, program, ';');) {
    if (const std::filesystem::path path{program}; !exists(path)) {
      notes << "Not built: " << path.filename().string() << ".\n";
      continue;
    }
    const auto listing = output_of(shell_word(program));
    if (!listing) throw std::runtime_error{"cannot run " + program};
    std::istringstream words{*listing};
    for (offer next{program, {}, {}}; words >> next.row >> next.side;) offers.push_back(next);
  }
  return offers;
}

std::vector<figure> measure(const section& group, const row& subject,
                            const std::vector<offer>& offers, int samples) {
  std::vector<series> sides;
  for (const offer& candidate : offers) {
    if (candidate.row == subject.name) sides.push_back({&candidate});
  }

  const auto deadline = clock::now() + row_budget;
  const auto rounds = static_cast<std::size_t>(samples > 0 ? samples : group.samples);
  for (std::size_t round = 0; round < rounds; ++round) {
    if (samples == 0 && round >= fewest_samples && clock::now() > deadline) break;
    for (std::size_t turn = 0; turn < sides.size(); ++turn) {
      series& side = sides[(round + turn) % sides.size()];  // No side always goes first.
      if (side.slow) continue;
      side.sample(subject.size, group.seconds_allowed, side.values);
      if (subject.target.against == basis::growth) {
        side.sample(10 * subject.size, group.seconds_allowed, side.tenfold_values);
      }
    }
  }

  std::vector<figure> figures;
  figures.reserve(sides.size());
  for (const series& side : sides) {
    figure result{side.source->side, side.state};
    if (side.state == outcome::measured) {
      result.median = median(side.values);
      result.lowest = *std::min_element(side.values.begin(), side.values.end());
      result.highest = *std::max_element(side.values.begin(), side.values.end());
      result.tenfold_median = median(side.tenfold_values);
    }
    figures.push_back(result);
  }
  return figures;
}

}  // namespace bench
