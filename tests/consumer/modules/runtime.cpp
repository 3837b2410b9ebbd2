#define BLOCKARC_DEFINE_RUNTIME
#include <blockarc/arc.hpp>
