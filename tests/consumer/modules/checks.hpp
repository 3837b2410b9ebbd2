// Each of these prints the first expectation that fails, and exits with 1.
#pragma once

struct module_calls;

extern "C" const module_calls* first_module();
extern "C" const module_calls* second_module();

void check_both_ways(const module_calls& one, const module_calls& other);
void check_plugin(const module_calls& host, const char* path);
