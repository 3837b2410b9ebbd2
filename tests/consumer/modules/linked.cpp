// A program that is linked with two shared libraries.
#include "checks.hpp"

int main() { check_both_ways(*first_module(), *second_module()); }
