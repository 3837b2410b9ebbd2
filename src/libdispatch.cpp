// The one file of the blockarc::libdispatch target. It is compiled in the build that uses it.
#include <blockarc/libdispatch.hpp>
