// The one function that a module exports, under the name that the build gives it.
struct module_calls;
const module_calls& this_module();

#ifdef _WIN32
extern "C" __declspec(dllexport) const module_calls* ENTRY() { return &this_module(); }
#else
extern "C" [[gnu::visibility("default")]] const module_calls* ENTRY() { return &this_module(); }
#endif
