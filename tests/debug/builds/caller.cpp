// Uses one symbol of library.cpp, which USE names.
#include <blockarc/arc/strong.hpp>

extern blockarc::id made_before_main;
blockarc::id make_number();
bool is_set(const blockarc::id& pointer);

int main() { return (USE) ? 0 : 1; }
