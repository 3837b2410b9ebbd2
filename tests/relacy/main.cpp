// Runs every model as written. Then weakens, one at a time, each ordering of the library that the
// models reached, and requires that one of them fail, unless survivors.txt says why none does.
//
// Each exploration is a process of its own, because a failure may leave anything behind.
#include <algorithm>
#include <array>
#include <cerrno>
#include <concepts>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <iterator>
#include <map>
#include <new>
#include <optional>
#include <set>
#include <span>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <tuple>
#include <vector>

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "checker.hpp"

namespace checker {
namespace {

using order = std::memory_order;

constexpr std::string_view headers = "include/blockarc/";
constexpr const char* survivors_file = "tests/relacy/survivors.txt";
constexpr unsigned seconds_allowed = 60;  // Of processor time, for one exploration.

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

struct findings {
  std::array<ordering, 256> orderings;
  std::size_t count;
};

using text = std::array<char, 240>;

/// Memory that the processes forked from now on share with this one.
template <class T>
T* make_shared_memory() {
  void* memory =
      mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc{};
  return ::new (memory) T;
}

unsigned number_from_environment(const char* name) {
  const char* value = std::getenv(name);
  return static_cast<unsigned>(std::max(1, value != nullptr ? std::atoi(value) : 1));
}

template <std::invocable Body>
pid_t start_process(Body body) {
  std::cout.flush();
  const pid_t child = fork();
  if (child < 0) throw std::system_error{errno, std::generic_category(), "fork"};
  if (child != 0) return child;
  body();
  std::_Exit(EXIT_SUCCESS);
}

int status_of(pid_t child) {
  int status = 0;
  if (waitpid(child, &status, 0) < 0)
    throw std::system_error{errno, std::generic_category(), "wait"};
  return status;
}

/// What a weakening takes away: one half of an ordering, or its place in the total order.
enum class loss { acquire, release, seq_cst };

struct weakening {
  [[nodiscard]] bool is_caught() const { return catcher->front() != 0; }

  ordering subject;
  loss lost;
  text* catcher = make_shared_memory<text>();  // The model that fails with it, and how.
};

findings* const shared = make_shared_memory<findings>();
text* failure = make_shared_memory<text>();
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
  if (asked == order::seq_cst) asked = order::acq_rel;
  if (lost == loss::seq_cst) return asked;
  if (asked == order::acq_rel) return lost == loss::acquire ? order::release : order::acquire;
  return asked == (lost == loss::acquire ? order::acquire : order::release) ? order::relaxed
                                                                            : asked;
}

void weaken(operation& step) {
  if (!current_weakening->subject.is(step)) return;
  step.order = without(step.order, current_weakening->lost);
  step.on_failure = without(step.on_failure, current_weakening->lost);
  // What is left may be a half that the operation cannot have.
  if (step.order == (step.what == verb::load ? order::release : order::acquire) &&
      step.what <= verb::store) {
    step.order = order::relaxed;
  }
  if (step.on_failure == order::release) step.on_failure = order::relaxed;
}

/// Why the model failed, if it did.
std::optional<std::string> failure_of(std::size_t index, unsigned runs) {
  current_model = index;
  *failure = {};
  const int status = status_of(start_process([&] {
    const rlimit limit{seconds_allowed, seconds_allowed};
    setrlimit(RLIMIT_CPU, &limit);
    const bool as_written = !current_weakening;
    if (!as_written) close(STDERR_FILENO);  // The library may say why it aborts.
    const auto record = [](const char* why) {
      std::snprintf(failure->data(), failure->size(), "%s", why);
    };
    explore(*all_models()[index], runs, as_written ? note : weaken, record, as_written);
  }));
  if (status == 0) return std::nullopt;
  return WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : failure->data();
}

/// Looks for a model that fails with the change, in `sixteenths` of each one's usual runs.
void try_out(const weakening& change, unsigned sixteenths) {
  current_weakening = change;
  for (std::size_t index = 0; !change.is_caught() && index < all_models().size(); ++index) {
    if ((change.subject.reached_by >> index & 1) == 0) continue;
    const model& subject = *all_models()[index];
    const unsigned runs = subject.runs * sixteenths / 16 + 1;
    if (const auto why = failure_of(index, runs)) {
      std::snprintf(change.catcher->data(), change.catcher->size(), ", by %s within %u runs: %s",
                    subject.name, runs, why->c_str());
    }
  }
}

/// The same for each, on as many processes as JOBS says.
void try_all(const std::vector<weakening>& changes, unsigned sixteenths) {
  auto* const next = make_shared_memory<std::atomic<std::size_t>>();
  std::vector<pid_t> helpers(number_from_environment("JOBS"));
  for (pid_t& helper : helpers) {
    helper = start_process([&] {
      failure = make_shared_memory<text>();
      for (std::size_t i = (*next)++; i < changes.size(); i = (*next)++)
        try_out(changes[i], sixteenths);
    });
  }
  for (const pid_t helper : helpers) {
    if (status_of(helper) != 0) throw std::runtime_error{"a process of the driver has failed"};
  }
}

std::vector<weakening> halves_of(const ordering& each) {
  std::vector<weakening> changes;
  if (each.asked != order::release && each.what != verb::store)
    changes.push_back({each, loss::acquire});
  if (each.asked != order::acquire && each.what != verb::load)
    changes.push_back({each, loss::release});
  return changes;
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
    } else {
      std::ranges::copy(halves_of(each), std::back_inserter(changes));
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
    std::istringstream words{line};
    std::string header, function, operation;
    if (line.starts_with('#') || !(words >> header >> function >> operation)) continue;
    for (std::string lost; words >> lost;)
      names.insert(header + ' ' + function + ' ' + operation + ' ' + lost);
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

/// Tries harder only while a name has more survivors than are listed. Returns the faults, and takes
/// out of `listed` the names that it has used.
int judge(const std::vector<weakening>& changes, std::multiset<std::string>& listed,
          unsigned effort) {
  const auto is_unexplained = [&](const weakening& change) {
    const std::string name = name_of(change);
    const auto survivors = std::ranges::count_if(
        changes, [&](const weakening& each) { return !each.is_caught() && name_of(each) == name; });
    return static_cast<std::size_t>(survivors) > listed.count(name);
  };
  try_all(changes, effort);
  for (const unsigned sixteenths : {4U, 16U, 64U}) {
    std::vector<weakening> open;
    std::ranges::copy_if(changes, std::back_inserter(open), is_unexplained);
    try_all(open, sixteenths * effort);
  }
  int faults = 0;
  for (const weakening& change : changes) {
    const std::string name = name_of(change);
    const bool caught = change.is_caught();
    const bool excused = !caught && !listed.extract(name).empty();
    std::cout << (caught    ? "needed    "
                  : excused ? "listed    "
                            : "SURVIVED  ")
              << name << " (line " << change.subject.at.line << ')' << change.catcher->data()
              << '\n';
    faults += caught || excused ? 0 : 1;
  }
  return faults;
}

int check_weakenings(unsigned effort) {
  std::multiset<std::string> listed = listed_survivors();
  const std::vector<weakening> changes = weakenings();
  int faults = judge(changes, listed, effort);
  // An operation that can do without the total order may be able to do with less still.
  std::vector<weakening> further;
  for (const weakening& change : changes) {
    if (change.lost != loss::seq_cst || change.is_caught()) continue;
    std::ranges::copy(halves_of(change.subject), std::back_inserter(further));
  }
  faults += judge(further, listed, effort);
  for (const std::string& name : listed) {
    std::cout << "STALE     " << name << " is in " << survivors_file << ", and did not survive\n";
    ++faults;
  }
  return faults;
}

int run(std::span<char*> names) {
  const unsigned effort = number_from_environment("BLOCKARC_RELACY_EFFORT");
  if (!names.empty()) {
    std::erase_if(all_models(), [names](const model* each) {
      return std::ranges::find(names, std::string_view{each->name}) == names.end();
    });
    if (all_models().size() != names.size()) {
      std::cerr << "usage: tests/relacy/run [MODEL...]\n";
      return EXIT_FAILURE;
    }
  }
  if (all_models().size() > 64) throw std::length_error{"more models than `reached_by` has bits"};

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
