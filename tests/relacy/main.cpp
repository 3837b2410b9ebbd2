// Runs every model as written. Then weakens, one at a time, each ordering of the library that the
// models reached, and requires that one of them fail, unless survivors.txt says why none does.
//
// Each exploration is a process of its own, because a failure may leave anything behind.
#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <map>
#include <new>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "checker.hpp"

namespace checker {
namespace {

using order = std::memory_order;

constexpr std::string_view headers = "include/blockarc/";
constexpr const char* survivors_file = "tests/relacy/survivors.txt";
constexpr unsigned seconds_allowed = 600;

std::vector<const model*>& all_models() {
  static std::vector<const model*> models;
  return models;
}

/// A call in the library that asks for more than relaxed.
struct ordering {
  [[nodiscard]] bool is(const operation& step) const {
    return at.line == step.at.line && what == step.what && asked == step.order &&
           std::strcmp(at.file, step.at.file) == 0;
  }

  site at;
  verb what;
  order asked;
  std::uint64_t reached_by;  // A bit for each model.
};

/// What a weakening takes away: one half of an ordering, or its place in the total order.
enum class loss { acquire, release, seq_cst };

struct weakening {
  ordering subject;
  loss lost;
};

/// In memory that the explorations share with the driver.
struct findings {
  std::array<ordering, 256> orderings;
  std::size_t count;
  std::array<char, 200> failure;
};

findings* shared = nullptr;
std::size_t current_model = 0;
std::optional<weakening> current_weakening;

void note(operation& step) {
  if (step.order == order::relaxed || !std::string_view{step.at.file}.starts_with(headers)) return;
  std::size_t index = 0;
  while (index < shared->count && !shared->orderings[index].is(step)) ++index;
  if (index == shared->count)
    shared->orderings.at(shared->count++) = {step.at, step.what, step.order, 0};
  shared->orderings[index].reached_by |= std::uint64_t{1} << current_model;
}

order without(order asked, loss lost) {
  if (lost == loss::seq_cst) return asked == order::seq_cst ? order::acq_rel : asked;
  const order half = lost == loss::acquire ? order::acquire : order::release;
  if (asked == order::acq_rel) return lost == loss::acquire ? order::release : order::acquire;
  return asked == half ? order::relaxed : asked;
}

void weaken(operation& step) {
  if (!current_weakening->subject.is(step)) return;
  step.order = without(step.order, current_weakening->lost);
  step.on_failure = without(step.on_failure, current_weakening->lost);
}

/// Why the model failed, if it did.
std::optional<std::string> failure_of(std::size_t index, unsigned runs) {
  current_model = index;
  shared->failure = {};
  std::cout.flush();
  const pid_t child = fork();
  if (child == 0) {
    alarm(seconds_allowed);
    const bool as_written = !current_weakening;
    if (!as_written) close(STDERR_FILENO);  // The library may say why it aborts.
    explore(
        *all_models()[index], runs, as_written ? note : weaken,
        [](const char* why) {
          std::strncpy(shared->failure.data(), why, shared->failure.size() - 1);
        },
        as_written);
    std::_Exit(EXIT_SUCCESS);
  }
  int status = 0;
  if (child < 0 || waitpid(child, &status, 0) != child) {
    std::perror("cannot run a model");
    std::exit(EXIT_FAILURE);
  }
  if (status == 0) return std::nullopt;
  return WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : shared->failure.data();
}

/// The model that notices, and how. Most do so early, so all get a short try first.
std::optional<std::string> catcher_of(const weakening& change, unsigned effort) {
  current_weakening = change;
  for (const unsigned divisor : {16U, 1U}) {
    for (std::size_t index = 0; index < all_models().size(); ++index) {
      if ((change.subject.reached_by >> index & 1) == 0) continue;
      const model& subject = *all_models()[index];
      if (const auto why = failure_of(index, subject.runs * effort / divisor + 1)) {
        return subject.name + (": " + *why);
      }
    }
  }
  return std::nullopt;
}

std::vector<weakening> weakenings() {
  const std::span found{shared->orderings.data(), shared->count};
  std::ranges::sort(found, {}, [](const ordering& each) {
    return std::tuple{std::string_view{each.at.file}, each.at.line, each.what};
  });
  std::vector<weakening> changes;
  for (const ordering& each : found) {
    if (each.asked == order::seq_cst) {
      changes.push_back({each, loss::seq_cst});
      continue;
    }
    if (each.asked != order::release) changes.push_back({each, loss::acquire});
    if (each.asked == order::release || each.asked == order::acq_rel) {
      changes.push_back({each, loss::release});
    }
  }
  return changes;
}

/// As in survivors.txt. It has no line number, so that other edits leave it true.
std::string name_of(const weakening& change) {
  constexpr std::array losses{"acquire", "release", "seq_cst"};
  const site& at = change.subject.at;
  const std::string_view function{at.function, std::strcspn(at.function, "<")};
  return std::string{at.file + headers.size()} + ' ' + std::string{function} + ' ' +
         name_of(change.subject.what) + ' ' + losses.at(static_cast<std::size_t>(change.lost));
}

std::multiset<std::string> listed_survivors() {
  std::multiset<std::string> names;
  std::ifstream file{survivors_file};
  for (std::string line; std::getline(file, line);) {
    if (!line.empty() && !line.starts_with('#')) names.insert(line);
  }
  return names;
}

/// Prints the lines of the headers that name an ordering which was not weakened.
void list_unreached() {
  std::map<std::string, std::string> unreached;
  for (const auto& entry : std::filesystem::recursive_directory_iterator{headers}) {
    if (!entry.is_regular_file()) continue;
    const std::string path = entry.path().string();
    std::ifstream file{path};
    unsigned number = 0;
    unsigned statement = 1;  // The line on which the current statement began.
    for (std::string line; std::getline(file, line);) {
      ++number;
      const auto names = [&line](const char* word) { return line.find(word) != std::string::npos; };
      const auto is_here = [&](const ordering& each) {
        return each.at.file == path && each.at.line >= statement && each.at.line <= number;
      };
      if ((names("memory_order_acq") || names("memory_order_release") ||
           names("memory_order_seq")) &&
          std::ranges::none_of(std::span{shared->orderings.data(), shared->count}, is_here)) {
        unreached[path.substr(headers.size())] += ' ' + std::to_string(number);
      }
      if (!line.ends_with(',') && !line.ends_with('(')) statement = number + 1;
    }
  }
  std::cout << "\nOrderings that no model reaches, or that are on a std::atomic:\n";
  for (const auto& [path, lines] : unreached) std::cout << "  " << path << ':' << lines << '\n';
}

int check_models(unsigned effort) {
  int faults = 0;
  for (std::size_t index = 0; index < all_models().size(); ++index) {
    const model& subject = *all_models()[index];
    const auto why = failure_of(index, subject.runs * effort);
    std::cout << (why ? "FAILED    " : "passed    ") << subject.name << (why ? ": " + *why : "")
              << '\n';
    faults += why ? 1 : 0;
  }
  return faults;
}

int check_weakenings(unsigned effort) {
  std::multiset<std::string> listed = listed_survivors();
  int faults = 0;
  for (const weakening& change : weakenings()) {
    const std::string name = name_of(change);
    const auto catcher = catcher_of(change, effort);
    const bool excused = !catcher && !listed.extract(name).empty();
    std::cout << (catcher   ? "needed    "
                  : excused ? "listed    "
                            : "SURVIVED  ")
              << name << " (line " << change.subject.at.line << ')'
              << (catcher ? ", by " + *catcher : "") << '\n';
    faults += catcher || excused ? 0 : 1;
  }
  for (const std::string& name : listed) {
    std::cout << "STALE     " << name << " is in " << survivors_file << ", and did not survive\n";
    ++faults;
  }
  return faults;
}

int run(std::span<char*> names) {
  const char* text = std::getenv("BLOCKARC_RELACY_EFFORT");
  const auto effort = static_cast<unsigned>(std::max(1, text != nullptr ? std::atoi(text) : 1));
  if (!names.empty()) {
    std::erase_if(all_models(), [names](const model* each) {
      return std::ranges::find(names, std::string_view{each->name}) == names.end();
    });
    if (all_models().size() != names.size()) {
      std::cerr << "usage: tests/relacy/run [MODEL...]\n";
      return EXIT_FAILURE;
    }
  }
  void* memory =
      mmap(nullptr, sizeof(findings), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED || all_models().size() > 64) std::abort();
  shared = ::new (memory) findings{};

  int faults = check_models(effort);
  if (faults == 0 && names.empty()) {
    std::cout << '\n';
    faults = check_weakenings(effort);
    list_unreached();
  }
  std::cout << '\n' << faults << " faults\n";
  return faults == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

}  // namespace

model::model(const char* its_name, void (*its_body)(), unsigned its_runs)
    : name{its_name}, body{its_body}, runs{its_runs} {
  all_models().push_back(this);
}

}  // namespace checker

int main(int argc, char** argv) { return checker::run({argv + 1, argv + argc}); }
