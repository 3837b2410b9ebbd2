// Reads the benchmark's Markdown on stdin and writes an SVG chart of the ratios on stdout.
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <iostream>
#include <optional>
#include <sstream>
#include <string>
#include <string_view>
#include <vector>

namespace {

// A row of a table, or with only `name`, the table's title.
struct line {
  std::string name;
  std::string ratio{};
  std::string target{};
  std::string result{};
};

constexpr int width = 1050;
constexpr int line_height = 20;
constexpr int top = 84;
constexpr int plot_left = 190;
constexpr int plot_width = 380;
constexpr double lowest = 0.01;
constexpr double highest = 10;
constexpr std::string_view met_colour = "#0969da";
constexpr std::string_view missed_colour = "#cf222e";
constexpr std::string_view ink = "#1f2328";
constexpr std::string_view faint_ink = "#59636e";

std::vector<std::string> cells_of(std::string text) {
  std::erase_if(text, [](char c) { return c == '`' || c == '*'; });
  std::vector<std::string> cells;
  std::istringstream stream{text.substr(1)};
  for (std::string cell; std::getline(stream >> std::ws, cell, '|');) {
    cells.push_back(cell.substr(0, cell.find_last_not_of(' ') + 1));
  }
  return cells;
}

std::optional<double> leading_number(const std::string& text) {
  if (double value = 0; std::istringstream{text} >> value) return value;
  return std::nullopt;
}

long x_of(double ratio) {
  const double share =
      std::log(std::clamp(ratio, lowest, highest) / lowest) / std::log(highest / lowest);
  return plot_left + std::lround(share * plot_width);
}

void draw_text(long x, long y, std::string_view content, std::string_view colour,
               std::string_view attributes = {}) {
  std::cout << "<text x='" << x << "' y='" << y << "' fill='" << colour << "' " << attributes
            << '>';
  for (const char c : content) {
    if (c == '<' || c == '&') {
      std::cout << "&#" << int{c} << ';';
    } else {
      std::cout << c;
    }
  }
  std::cout << "</text>\n";
}

void draw_box(long x, long y, long across, long down, std::string_view colour) {
  std::cout << "<rect x='" << x << "' y='" << y << "' width='" << across << "' height='" << down
            << "' fill='" << colour << "'/>\n";
}

void draw_frame(std::string_view caption, long height) {
  draw_box(0, 0, width, height, "#ffffff");
  draw_text(12, 22, caption, ink);
  draw_box(12, 34, 18, 10, met_colour);
  draw_text(36, 43, "met", ink);
  draw_box(76, 34, 18, 10, missed_colour);
  draw_text(100, 43, "missed", ink);
  draw_box(160, 31, 2, 16, ink);
  draw_text(168, 43, "target", ink);
  draw_text(224, 43, "Bars run from 1 to the ratio, on a log scale. Left is better.", faint_ink);
  for (const std::string tick : {"0.01", "0.03", "0.1", "0.3", "1", "3", "10"}) {
    const long x = x_of(std::stod(tick));
    draw_box(x, top - 8, 1, height - top, tick == "1" ? "#818b98" : "#e4e8ec");
    draw_text(x, top - 14, tick, faint_ink, "text-anchor='middle'");
  }
  draw_text(plot_left + plot_width + 60, top - 14, "ratio", faint_ink, "text-anchor='end'");
  draw_text(plot_left + plot_width + 74, top - 14, "target", faint_ink);
  draw_text(plot_left + plot_width + 240, top - 14, "result", faint_ink);
}

void draw_row(const line& row, long y) {
  const bool lost = row.result.starts_with("missed") || row.result.starts_with("failed");
  const std::string_view colour = lost ? missed_colour : ink;
  draw_text(plot_left - 10, y + 4, row.name, colour, "text-anchor='end'");
  if (const auto ratio = leading_number(row.ratio)) {
    const long from = std::min(x_of(*ratio), x_of(1));
    const long to = std::max(x_of(*ratio), x_of(1));
    draw_box(from, y - 5, std::max(to - from, 3L), 10, lost ? missed_colour : met_colour);
  }
  // A target that is a limit starts with a word, and its ratio is already relative to it.
  draw_box(x_of(leading_number(row.target).value_or(1)) - 1, y - 8, 2, 16, ink);
  draw_text(plot_left + plot_width + 60, y + 4, row.ratio, colour, "text-anchor='end'");
  draw_text(plot_left + plot_width + 74, y + 4, row.target, faint_ink);
  draw_text(plot_left + plot_width + 240, y + 4, row.result, colour);
}

}  // namespace

int main() {
  std::string caption;
  std::getline(std::cin, caption);
  std::vector<line> lines;
  bool any_row = false;
  for (std::string text; std::getline(std::cin, text);) {
    if (text.starts_with("### ")) lines.push_back({text.substr(4)});
    if (!text.starts_with("| `")) continue;
    if (const auto cells = cells_of(text); cells.size() == 7) {
      lines.push_back({cells[0], cells[4], cells[5], cells[6]});
      any_row = true;
    }
  }
  if (!any_row) {
    std::cerr << "bench_chart: no benchmark table on standard input\n";
    return EXIT_FAILURE;
  }

  const long height = top + line_height * static_cast<long>(lines.size()) + 8;
  std::cout << "<svg xmlns='http://www.w3.org/2000/svg' width='" << width << "' height='" << height
            << "' viewBox='0 0 " << width << ' ' << height
            << "' font-family='sans-serif' font-size='12'>\n"
            << "<title>blockarc's benchmark ratios against their targets</title>\n";
  draw_frame(caption, height);
  long y = top + 4;
  for (const line& next : lines) {
    if (next.result.empty()) {
      draw_text(12, y + 4, next.name, ink, "font-weight='bold'");
    } else {
      draw_row(next, y);
    }
    y += line_height;
  }
  std::cout << "</svg>\n";
}
