// The default width: affinity, and cgroup quotas read from mock directories.
#include "dispatch/probes.hpp"

#ifdef __linux__

#include <sched.h>
#include <cstdlib>
#include <filesystem>
#include <fstream>

namespace {
namespace processors_test {

using namespace probes;

/// A directory with a version 2 hierarchy in "v2" and a version 1 hierarchy in "v1".
class mock_cgroups {
 public:
  mock_cgroups() { REQUIRE(mkdtemp(root_.data()) != nullptr); }
  mock_cgroups(const mock_cgroups&) = delete;
  mock_cgroups& operator=(const mock_cgroups&) = delete;
  ~mock_cgroups() { std::filesystem::remove_all(root_); }

  void write(const char* file, const char* text) const {
    const std::filesystem::path path = root_ + '/' + file;
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text;
  }

  /// What a process with 16 processors may use.
  unsigned limit(const std::string& membership) const {
    return arc::detail::limit_by_cgroups(16, membership, (root_ + "/v2").c_str(),
                                         (root_ + "/v1").c_str());
  }

 private:
  std::string root_ = (std::filesystem::temp_directory_path() / "blockarc-XXXXXX").string();
};

TEST_CASE("a version 2 quota is rounded up, and never raises the count") {
  const mock_cgroups mock;
  const std::pair<const char*, unsigned> cases[] = {
      {"200000 100000\n", 2}, {"150000 100000\n", 2},   {"1000 100000\n", 1},
      {"max 100000\n", 16},   {"6400000 100000\n", 16}, {"429496729700000 100000\n", 16}};
  for (const auto& [text, expected] : cases) {
    mock.write("v2/cpu.max", text);
    CHECK(mock.limit("0::/\n") == expected);
  }
}

TEST_CASE("the tightest quota between the process's group and the root applies") {
  const mock_cgroups mock;
  mock.write("v2/cpu.max", "800000 100000\n");
  mock.write("v2/a/cpu.max", "300000 100000\n");
  mock.write("v2/a/b:c/cpu.max", "max 100000\n");
  mock.write("v2/a/b:c/d/cpu.max", "100000 100000\n");
  CHECK(mock.limit("0::/a/b:c\n") == 3);
  CHECK(mock.limit("0::/a/b:c/d") == 1);
  CHECK(mock.limit("0::/a path that the container does not see\n") == 8);
}

TEST_CASE("a version 1 quota applies only for the cpu controller") {
  const mock_cgroups mock;
  mock.write("v1/job/cpu.cfs_quota_us", "250000\n");
  mock.write("v1/job/cpu.cfs_period_us", "50000\n");
  CHECK(mock.limit("5:memory:/other\n4:cpuacct,cpu:/job\n0::/\n") == 5);
  CHECK(mock.limit("4:cpuset:/job\n3:cpuacct:/job\n1:name=systemd:/job\n") == 16);
  mock.write("v1/job/cpu.cfs_quota_us", "-1\n");
  CHECK(mock.limit("4:cpu:/job\n") == 16);
}

TEST_CASE("missing or malformed cgroup files set no limit") {
  const mock_cgroups mock;
  mock.write("v1/cpu.cfs_quota_us", "100000\n");
  for (const char* membership : {"", "\n\n", ":", "nonsense", "0::/gone\n", "4:cpu:/\n"}) {
    CHECK(mock.limit(membership) == 16);
  }
  CHECK(mock.limit("0::/" + std::string(3000, 'x')) == 16);
  for (const char* text : {"", "\n", "100000", "100000 0", "0 0", "-5 100000", "x y",
                           "99999999999999999999999 100000"}) {
    CAPTURE(text);
    mock.write("v2/cpu.max", text);
    CHECK(mock.limit("0::/\n") == 16);
  }
}

TEST_CASE("the default width follows the affinity mask") {
  const action pinned = [] {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(static_cast<std::size_t>(sched_getcpu()), &one);
    REQUIRE(sched_setaffinity(0, sizeof one, &one) == 0);
    CHECK(arc::detail::available_processors() == 1);
  };
  CHECK_IN_FRESH_PROCESS(pinned());
}

}  // namespace processors_test
}  // namespace

#endif
