// What happened under one seed, in order, and its text.
#pragma once

#include <blockarc/detail/deadline.hpp>
#include <blockarc/detail/function_ref.hpp>
#include <blockarc/detail/site.hpp>

#include <algorithm>
#include <charconv>
#include <cstddef>
#include <cstdint>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Takes text piece by piece. Nothing that writes to one allocates, so a signal handler may.
using text_sink = function_ref<std::string_view>;

/// Pads on the left with `fill`, up to `width`.
inline void write_number(text_sink out, std::uint64_t value, std::size_t width = 0,
                         std::string_view fill = " ") {
  char digits[20];
  const auto length =
      static_cast<std::size_t>(std::to_chars(digits, digits + sizeof digits, value).ptr - digits);
  for (; width > length; --width) out(fill);
  out({digits, length});
}

/// `bank.cpp:42`
inline void write_site(text_sink out, site at) {
  const std::string_view path = at.file;
  out(path.substr(path.find_last_of("/\\") + 1));
  out(":");
  write_number(out, at.line);
}

inline std::string to_text(site at) {
  std::string text;
  write_site([&](std::string_view part) { text += part; }, at);
  return text;
}

/// Without the newline that ends `text`.
inline std::string_view last_lines(std::string_view text, std::size_t count) noexcept {
  if (text.ends_with('\n')) text.remove_suffix(1);
  std::size_t start = text.size();
  while (start != 0 && (text[start - 1] != '\n' || --count != 0)) --start;
  return text.substr(start);
}

/// Cuts each long run of steps that repeat earlier ones, apart from the time, down to its last. The
/// ticks of a timer would otherwise push everything else out of a summary.
inline std::string fold_repeats(std::string_view trace) {
  constexpr std::size_t longest_run = 3;
  std::string folded;
  std::set<std::string_view> seen;
  std::vector<std::string_view> run;
  const auto end_run = [&] {
    if (run.size() > longest_run) {
      folded += "  (" + std::to_string(run.size() - 1) + " steps that repeat earlier ones)\n";
      run.erase(run.begin(), run.end() - 1);
    }
    for (const std::string_view line : run) folded += line;
    run.clear();
  };
  while (!trace.empty()) {
    const std::string_view line =
        trace.substr(0, (std::min)(trace.find('\n'), trace.size() - 1) + 1);
    trace.remove_prefix(line.size());
    if (seen.insert(line.substr(line.find(" ms  ") + 1)).second) {
      end_run();
      folded += line;
    } else {
      run.push_back(line);
    }
  }
  end_run();
  return folded;
}

class journal {
 public:
  /// How many lines a summary or a crash shows.
  static constexpr std::size_t excerpt = 30;
  static constexpr std::uint64_t the_test = 0;
  static constexpr std::uint64_t nobody = ~std::uint64_t{0};

  struct event {
    nanos elapsed;
    std::uint64_t task;  // Tasks are numbered from 1, as they are submitted.
    const char* action;
    std::string subject;
    site submitted;
  };

  void add(event happened) {
    if (events_.size() == 2 * kept) {
      events_.erase(events_.begin(), events_.begin() + kept);
      forgotten_ += kept;
    }
    events_.push_back(std::move(happened));
  }

  void clear() noexcept {
    events_.clear();
    forgotten_ = 0;
  }

  /// A line for each of the last `most` events.
  void write(text_sink out, std::size_t most) const {
    const std::size_t first = events_.size() > most ? events_.size() - most : 0;
    if (first + forgotten_ != 0) {
      out("  (");
      write_number(out, first + forgotten_);
      out(" earlier steps)\n");
    }
    for (std::size_t index = first; index < events_.size(); ++index) write(out, events_[index]);
  }

  [[nodiscard]] std::string text() const {
    std::string all;
    write([&](std::string_view part) { all += part; }, events_.size());
    return all;
  }

 private:
  static constexpr std::size_t kept = 50'000;

  static void write(text_sink out, const event& happened) {
    const auto microseconds = static_cast<std::uint64_t>(happened.elapsed / 1000);
    write_number(out, microseconds / 1000, 5);
    out(".");
    write_number(out, microseconds % 1000, 3, "0");
    out(" ms  ");
    if (happened.task == the_test) {
      out("the test ");
    } else if (happened.task != nobody) {
      out("task ");
      write_number(out, happened.task);
      out(" ");
    }
    out(happened.action);
    out(happened.subject);
    if (happened.submitted.file != nullptr) {
      out(", submitted at ");
      write_site(out, happened.submitted);
    }
    out("\n");
  }

  std::vector<event> events_;
  std::uint64_t forgotten_ = 0;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
