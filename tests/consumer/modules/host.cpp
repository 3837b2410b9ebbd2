// A program that holds the first module itself, and loads the second from the path it is given.
#include "checks.hpp"

int main(int count, char** arguments) {
  if (count != 2) return 2;
  check_plugin(*first_module(), arguments[1]);
}
