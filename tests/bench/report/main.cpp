// Measures the chosen rows and prints them as Markdown tables.
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <exception>
#include <fstream>
#include <iomanip>
#include <iostream>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <thread>

#include "bench_config.hpp"
#include "report/sampling.hpp"

namespace bench {
namespace {

constexpr std::string_view usage = R"(usage: bench [--list] [--samples N] [NAME...]
A NAME picks the row or table of that name, or else every row whose name contains it.
The exit status is 1 if a workload fails its check or ours times out. A missed target is no error.
)";

struct tally {
  int met = 0;
  int missed = 0;
  int unjudged = 0;
  int failed = 0;
};

// Three significant digits, without an exponent.
std::string number(double value) {
  int decimals = 0;
  for (double bound = 100; value < bound && value > 0 && decimals < 3; bound /= 10) ++decimals;
  std::ostringstream text;
  text << std::fixed << std::setprecision(decimals) << value;
  return text.str();
}

std::string describe(const figure& result, const section& group, const row& subject) {
  if (result.state == outcome::failed) return "**failed**";
  if (result.state == outcome::unsupported) return "not measurable here";
  if (result.state == outcome::timed_out) {
    return "unfinished after " + std::to_string(group.seconds_allowed) + " s";
  }
  const bool counted = subject.unit == "workers" || subject.unit == "bytes" ||
                       subject.unit == "lines" || subject.unit == "times";
  std::string text = counted ? std::to_string(std::lround(result.median)) : number(result.median);
  if (subject.target.against == basis::growth) text += " → " + number(result.tenfold_median);
  text.append(" ").append(subject.unit);
  if (subject.target.against != basis::growth && result.highest > 2 * result.lowest) {
    text += " (" + number(result.lowest) + "–" + number(result.highest) + ")";
  }
  return text;
}

std::string describe_target(const row& subject) {
  const goal& target = subject.target;
  std::ostringstream text;
  if (target.against == basis::limit) {
    text << "at most " << target.value << ' ' << subject.unit;
  } else {
    text << target.value << " ×";
    if (target.against == basis::peer) text << ' ' << target.peer;
    if (target.against == basis::best_peer) text << " the best";
  }
  return text.str();
}

// The lowest measured peer, among those with this name if one is given.
const figure* best_peer(const std::vector<figure>& figures, std::string_view name = {}) {
  const figure* best = nullptr;
  for (const figure& peer : figures) {
    if (peer.side == our_name || peer.state != outcome::measured) continue;
    if (!name.empty() && peer.side != name) continue;
    if (best == nullptr || peer.median < best->median) best = &peer;
  }
  return best;
}

std::optional<double> ratio_of(const figure& ours, const std::vector<figure>& figures,
                               const goal& target) {
  if (ours.state != outcome::measured) return std::nullopt;
  if (target.against == basis::limit) return ours.median / target.value;
  if (target.against == basis::growth) return ours.tenfold_median / ours.median;
  const figure* peer = best_peer(figures, target.peer);
  if (peer == nullptr) return std::nullopt;
  return ours.median / peer->median;
}

std::string judge(const figure& ours, std::optional<double> ratio, const goal& target,
                  tally& totals) {
  if (ours.state == outcome::failed || ours.state == outcome::timed_out) {
    ++totals.failed;
    return "**failed**";
  }
  if (!ratio) {
    ++totals.unjudged;
    return ours.state == outcome::measured ? "no peer" : "not measured";
  }
  const bool met = *ratio <= (target.against == basis::limit ? 1 : target.value);
  ++(met ? totals.met : totals.missed);
  return met ? "met" : "**missed**";
}

void print_row(const section& group, const row& subject, const std::vector<figure>& figures,
               tally& totals) {
  const auto ours = std::find_if(figures.begin(), figures.end(),
                                 [](const figure& f) { return f.side == our_name; });
  if (ours == figures.end()) throw std::logic_error{"no workload for " + std::string{subject.name}};

  std::string peers;
  for (const figure& peer : figures) {
    if (peer.side == our_name) continue;
    if (peer.state == outcome::failed) ++totals.failed;
    peers += (peers.empty() ? "" : ", ") + peer.side + ' ' + describe(peer, group, subject);
  }
  const auto ratio = ratio_of(*ours, figures, subject.target);
  std::string verdict = judge(*ours, ratio, subject.target, totals);
  // A target can be met while a peer is still ahead, and the table should not hide that.
  if (const figure* best = best_peer(figures); best != nullptr && best->median < ours->median) {
    verdict += "; behind " + best->side;
  }
  std::cout << "| `" << subject.name << "` | " << subject.what << " | "
            << describe(*ours, group, subject) << " | " << (peers.empty() ? "–" : peers) << " | "
            << (ratio ? number(*ratio) : "–") << " | " << describe_target(subject) << " | "
            << verdict << " |\n"
            << std::flush;
}

std::string processor() {
  std::ifstream info{"/proc/cpuinfo"};
  for (std::string line; std::getline(info, line);) {
    const auto colon = line.find(": ");
    if (line.starts_with("model name") && colon != std::string::npos) return line.substr(colon + 2);
  }
  return "an unnamed processor";
}

std::vector<section> choose(const std::vector<std::string>& names) {
  std::vector<section> sections = catalogue();
  if (names.empty()) return sections;
  std::vector<std::string_view> chosen;
  for (const std::string& name : names) {
    std::vector<std::string_view> exact;
    std::vector<std::string_view> partial;
    for (const section& group : sections) {
      for (const row& subject : group.rows) {
        if (subject.name == name || group.title == name) exact.push_back(subject.name);
        if (subject.name.find(name) != std::string_view::npos) partial.push_back(subject.name);
      }
    }
    const auto& matches = exact.empty() ? partial : exact;
    if (matches.empty()) throw std::invalid_argument{"no row matches " + name + "; try --list"};
    chosen.insert(chosen.end(), matches.begin(), matches.end());
  }
  for (section& group : sections) {
    std::erase_if(group.rows, [&chosen](const row& subject) {
      return std::find(chosen.begin(), chosen.end(), subject.name) == chosen.end();
    });
  }
  std::erase_if(sections, [](const section& group) { return group.rows.empty(); });
  return sections;
}

void list(const std::vector<section>& sections) {
  for (const section& group : sections) {
    std::cout << group.title << '\n';
    for (const row& subject : group.rows) {
      std::cout << "  " << std::left << std::setw(26) << subject.name << subject.what << '\n';
    }
  }
}

int report(const std::vector<section>& sections, int samples) {
  std::cout << config::build << " on " << processor() << ", " << std::thread::hardware_concurrency()
            << " CPUs. Medians of interleaved samples; lower is better.\n"
            << "A range follows a median whose samples differ more than twofold.\n"
            << "Where the target is a limit, the ratio is ours over that limit.\n";
  if (const std::string_view missing = config::missing_peers; !missing.empty()) {
    std::cout << "Peers not in this build: " << missing << ".\n";
  }
  const std::vector<offer> offers = find_offers(std::cout);
  tally totals;
  for (const section& group : sections) {
    std::cout << "\n### " << group.title << "\n\n"
              << group.note << "\n\n"
              << "| Row | Work | blockarc | Peers | Ratio | Target | Result |\n"
              << "|---|---|--:|---|--:|---|---|\n";
    for (const row& subject : group.rows) {
      print_row(group, subject, measure(group, subject, offers, samples), totals);
    }
  }
  std::cout << "\nTargets: " << totals.met << " met, " << totals.missed << " missed, "
            << totals.unjudged << " not judged. Failed workloads: " << totals.failed << ".\n";
  return totals.failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

int run(const std::vector<std::string>& arguments) {
  std::vector<std::string> names;
  bool only_list = false;
  int samples = 0;
  for (auto next = arguments.begin(); next != arguments.end(); ++next) {
    if (*next == "--list") {
      only_list = true;
    } else if (*next == "--samples") {
      if (++next == arguments.end() || !(std::istringstream{*next} >> samples) || samples < 1) {
        throw std::invalid_argument{"--samples needs a positive number"};
      }
    } else if (next->starts_with('-')) {
      std::cerr << usage;
      return *next == "--help" ? EXIT_SUCCESS : EXIT_FAILURE;
    } else {
      names.push_back(*next);
    }
  }
  if (!only_list) return report(choose(names), samples);
  list(choose(names));
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  try {
    return bench::run({argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::cerr << "bench: " << error.what() << '\n';
    return EXIT_FAILURE;
  }
}
