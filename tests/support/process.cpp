#include "support/process.hpp"

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <system_error>

#ifdef _WIN32

void support::set_environment(const char* name, const char* value) {
  _putenv((std::string{name} + '=' + (value != nullptr ? value : "")).c_str());
}

namespace support::detail {

std::string executable_path(const char* program) { return program; }

outcome run_process(const std::string& path, const std::vector<std::string>& variables) {
  for (const auto& variable : variables) _putenv(variable.c_str());
  // cmd.exe strips the outer pair of quotes.
  std::FILE* pipe = _popen(("\"\"" + path + "\" 2>&1\"").c_str(), "r");
  const int error = errno;
  for (const auto& variable : variables) {
    _putenv(variable.substr(0, variable.find('=') + 1).c_str());
  }
  if (pipe == nullptr) throw std::system_error{error, std::generic_category(), path};

  outcome result;
  std::array<char, 4096> buffer{};
  while (const std::size_t size = std::fread(buffer.data(), 1, buffer.size(), pipe)) {
    result.output.append(buffer.data(), size);
  }
  result.exit_code = _pclose(pipe);
  result.aborted = result.exit_code == 128 + SIGABRT;
  return result;
}

void abort_quietly() {
  std::signal(SIGABRT, [](int) { std::_Exit(128 + SIGABRT); });
}

}  // namespace support::detail

#else

#include <fcntl.h>
#include <spawn.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

extern char** environ;  // NOLINT(readability-redundant-declaration): only glibc declares it.

void support::set_environment(const char* name, const char* value) {
  value != nullptr ? setenv(name, value, 1) : unsetenv(name);
}

namespace support::detail {
namespace {

std::vector<char*> environment_with(std::vector<std::string>& variables) {
  std::vector<char*> result;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text{*entry};
    const auto replaces = [&](const std::string& variable) {
      return text.starts_with(variable.substr(0, variable.find('=') + 1));
    };
    if (std::none_of(variables.begin(), variables.end(), replaces)) result.push_back(*entry);
  }
  for (auto& variable : variables) result.push_back(variable.data());
  result.push_back(nullptr);
  return result;
}

std::string read_to_end(int fd) {
  std::string text;
  std::array<char, 4096> buffer{};
  for (;;) {
    const ssize_t size = read(fd, buffer.data(), buffer.size());
    if (size > 0) {
      text.append(buffer.data(), static_cast<std::size_t>(size));
    } else if (size == 0 || errno != EINTR) {
      return text;
    }
  }
}

[[noreturn]] void fail(int error, const std::string& what) {
  throw std::system_error{error, std::generic_category(), what};
}

}  // namespace

std::string executable_path(const char* program) {
  std::array<char, 4096> buffer{};
  const ssize_t size = readlink("/proc/self/exe", buffer.data(), buffer.size() - 1);
  return size > 0 ? buffer.data() : program;
}

outcome run_process(const std::string& path, const std::vector<std::string>& variables) {
  std::string program = path;
  std::vector<std::string> added = variables;
  // Under an emulator, the kernel cannot run this executable by itself.
  char* const emulator = std::getenv("BLOCKARC_TEST_EMULATOR");
  std::vector<char*> arguments{program.data(), nullptr};
  if (emulator != nullptr) arguments.insert(arguments.begin(), emulator);
  const std::vector<char*> environment = environment_with(added);

  std::array<int, 2> ends{};
  if (pipe(ends.data()) != 0) fail(errno, "pipe");
  for (const int fd : ends) fcntl(fd, F_SETFD, FD_CLOEXEC);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO);
  pid_t child = 0;
  const int error =
      posix_spawnp(&child, arguments[0], &actions, nullptr, arguments.data(), environment.data());
  posix_spawn_file_actions_destroy(&actions);
  close(ends[1]);

  outcome result;
  result.output = read_to_end(ends[0]);
  close(ends[0]);
  if (error != 0) fail(error, path);

  int status = 0;
  while (waitpid(child, &status, 0) < 0) {
    if (errno != EINTR) fail(errno, "waitpid");
  }
  result.aborted = WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT;
  result.exit_code = WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
  return result;
}

void abort_quietly() {
  std::signal(SIGABRT, SIG_DFL);
  const rlimit none{0, 0};
  setrlimit(RLIMIT_CORE, &none);
}

}  // namespace support::detail

#endif
