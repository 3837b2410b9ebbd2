#include <cstdio>
#include <filesystem>
#include <fstream>

#include "io/fixtures.hpp"

#ifdef __linux__

namespace {
namespace file_source_test {

using namespace fixtures;
using change = io::file_event;

TEST_CASE("a file source names each change") {
  const temporary_file file{"0123"};
  const io::file_source source{dispatch::queue::serial(), std::filesystem::path(file.path)};
  const events seen = events_of(source);
  put(file.descriptor, "ab");
  CHECK(seen.take() == change::written);
  put(file.descriptor, "cdef");
  CHECK(seen.take() == (change::written | change::extended));
  CHECK(::fchmod(file.descriptor, 0640) == 0);
  CHECK(seen.take() == change::attributes);
  const std::string moved = file.path + ".moved";
  CHECK(std::rename(file.path.c_str(), moved.c_str()) == 0);
  CHECK(seen.take() == change::renamed);
  CHECK(::unlink(moved.c_str()) == 0);  // While it is still open.
  CHECK((seen.take() & change::deleted) != 0);
  cancel_and_wait(source);
}

TEST_CASE("a file that is replaced counts as deleted") {
  const temporary_file file;
  const temporary_file replacement;
  const io::file_source source{dispatch::queue::serial(), file.path, change::deleted};
  const events seen = events_of(source);
  put(file.descriptor, "unwanted");
  CHECK(std::rename(replacement.path.c_str(), file.path.c_str()) == 0);
  CHECK(seen.take() == change::deleted);
  cancel_and_wait(source);
}

TEST_CASE("a file source on a directory reports entries and its removal") {
  const temporary_file name;
  const std::string directory = name.path + ".d";
  const std::string entry = directory + "/entry";
  REQUIRE(::mkdir(directory.c_str(), 0700) == 0);
  const io::file_source source{dispatch::queue::serial(), directory.c_str()};
  const events seen = events_of(source);
  ::close(::creat(entry.c_str(), 0600));
  CHECK(seen.take() == change::written);
  ::unlink(entry.c_str());
  CHECK(seen.take() == change::written);
  ::rmdir(directory.c_str());
  CHECK(seen.take() == change::deleted);
  cancel_and_wait(source);
}

TEST_CASE("hundreds of file sources hear only of their own file, and outlive each other") {
  const auto queue = dispatch::queue::serial();
  const temporary_file busy;
  const temporary_file idle;
  const io::file_source bystander{queue, idle.path};
  const events unexpected = events_of(bystander);
  const events seen;
  std::vector<io::file_source> sources;
  for (int each = 0; each < 200; ++each) {
    sources.emplace_back(queue, busy.path).on_event(seen);
    sources.back().activate();
  }
  cancel_and_wait(sources.front());
  put(busy.descriptor, "x");
  for (int each = 1; each < 200; ++each) CHECK((seen.take() & change::written) != 0);
  for (const auto& source : sources) cancel_and_wait(source);
  cancel_and_wait(bystander);
  CHECK(seen.empty());
  CHECK(unexpected.empty());
}

TEST_CASE("a file source on a missing path is refused") {
  const temporary_file name;
  CHECK(system_error_of([&] {
          return io::file_source{dispatch::queue::global(), name.path + ".missing"};
        }) == std::errc::no_such_file_or_directory);
}

struct temporary_directory {
  temporary_directory() { REQUIRE(::mkdtemp(path.data()) != nullptr); }
  temporary_directory(const temporary_directory&) = delete;
  temporary_directory& operator=(const temporary_directory&) = delete;
  ~temporary_directory() { std::filesystem::remove_all(path); }

  [[nodiscard]] std::string directory(const char* name) const {
    std::string made = path + '/' + name;
    REQUIRE(::mkdir(made.c_str(), 0700) == 0);
    return made;
  }
  [[nodiscard]] std::string file(const char* name) const {
    std::string made = path + '/' + name;
    ::close(::creat(made.c_str(), 0600));
    return made;
  }

  std::string path = temporary_name();
};

TEST_CASE("the deletion of a directory is reported while something holds it") {
  const temporary_directory top;
  const auto queue = dispatch::queue::serial();
  std::string watched = top.directory("watched");
  const std::string below = top.file("watched/below");
  const int held = ::open(watched.c_str(), O_RDONLY);
  const io::file_source inner{queue, below};
  const io::file_source source{queue, watched, change::deleted | change::renamed};
  const events seen = events_of(source);
  inner.activate();
  CHECK(::unlink(below.c_str()) == 0);
  CHECK(::rmdir(top.directory("sibling").c_str()) == 0);
  SUBCASE("removed") { CHECK(::rmdir(watched.c_str()) == 0); }
  SUBCASE("replaced") { CHECK(std::rename(top.directory("other").c_str(), watched.c_str()) == 0); }
  SUBCASE("moved to another parent, and removed there") {
    const std::string moved = top.directory("elsewhere") + "/moved";
    CHECK(std::rename(watched.c_str(), moved.c_str()) == 0);
    CHECK(seen.take() == change::renamed);
    CHECK(::rmdir(moved.c_str()) == 0);
  }
  SUBCASE("after a source of its parent has come and gone") {
    const io::file_source parent{queue, top.path};
    parent.activate();
    cancel_and_wait(parent);
    CHECK(::rmdir(watched.c_str()) == 0);
  }
  CHECK(seen.take() == change::deleted);
  cancel_and_wait(source);
  cancel_and_wait(inner);
  CHECK(seen.empty());
  ::close(held);
}

/// Runs `body` while nothing reads the system's queue of changes. A file source is active.
template <class Body>
void while_events_pile_up(Body body) {
  auto& runtime = arc::detail::this_io_runtime();
  runtime.events.with_watches_of(runtime.file_changes.get(), [&](auto* /*all*/) { body(); });
}

TEST_CASE("a renaming and a deletion are reported although the system's queue has overflowed") {
  int limit = 0;
  std::ifstream("/proc/sys/fs/inotify/max_queued_events") >> limit;
  const temporary_directory top;
  const auto queue = dispatch::queue::serial();
  const std::string paths[] = {top.directory("removed"), top.file("unlinked"), top.file("renamed"),
                               top.directory("above") + "/..", top.file("above/carried")};
  std::vector<io::file_source> sources;
  std::vector<events> seen;
  for (const std::string& path : paths)
    seen.push_back(events_of(sources.emplace_back(queue, path)));
  while_events_pile_up([&] {
    // Equal neighbours would be merged.
    for (int each = 0; each <= limit; ++each) ::chmod(paths[each % 2].c_str(), 0700);
    CHECK(::rmdir(paths[0].c_str()) == 0);
    CHECK(::unlink(paths[1].c_str()) == 0);
    CHECK(std::rename(paths[2].c_str(), (top.path + "/above/renamed").c_str()) == 0);
    CHECK(std::rename((top.path + "/above").c_str(), (top.path + "/over").c_str()) == 0);
  });
  const auto fate = [&](std::size_t which) {
    std::uint64_t changes = 0;  // The overflow itself counts as a write.
    while ((changes & change::written) == 0) changes |= seen[which].take();
    return changes & (change::deleted | change::renamed);
  };
  CHECK(fate(0) == change::deleted);
  CHECK(fate(1) == change::deleted);
  CHECK(fate(2) == change::renamed);
  CHECK(fate(3) == 0);
  CHECK(fate(4) == 0);
  for (const auto& source : sources) cancel_and_wait(source);
}

TEST_CASE("a new file source does not get the changes from before its activation") {
  const temporary_file file{"0"};
  const auto queue = dispatch::queue::serial();
  const io::file_source earlier{queue, file.path};
  const events seen_earlier = events_of(earlier);
  for (int round = 0; round < 20; ++round) {
    const io::file_source later{queue, file.path};
    earlier.suspend();
    for (int each = 0; each < 3; ++each) put(file.descriptor, "x");
    const events seen = events_of(later);
    CHECK(::fchmod(file.descriptor, 0600) == 0);
    CHECK(seen.take() == change::attributes);
    cancel_and_wait(later);
    earlier.resume();
    CHECK(seen_earlier.take() == (change::written | change::extended | change::attributes));
  }
  cancel_and_wait(earlier);
}

}  // namespace file_source_test
}  // namespace

#endif
