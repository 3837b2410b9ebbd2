// The program of every packaging case. It prints the version of the headers that it was given.
#include <blockarc/block.hpp>

#include <cstdio>
#include <thread>

#if __has_include(<dispatch/tags.h>)
#error "the include directory of the C header was given without being asked for"
#endif

int main() {
  auto number = blockarc::make<int>(42);
  const blockarc::weak<int> watcher = number;
  int seen = 0;
  std::thread(blockarc::Block<void()>([number, &seen] { seen = *number; })).join();
  number = nullptr;
  if (seen != 42 || !watcher.expired()) return 1;
  std::printf("%d.%d.%d\n", BLOCKARC_VERSION_MAJOR, BLOCKARC_VERSION_MINOR, BLOCKARC_VERSION_PATCH);
}
