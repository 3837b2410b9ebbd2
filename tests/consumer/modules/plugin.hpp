// Opening and closing a plugin, on either system.
#pragma once

#include <cstdio>
#include <cstdlib>

#ifdef _WIN32
#include <windows.h>
#else
#include <dlfcn.h>
#endif

struct module_calls;

/// Stays in memory after close(), as the manual requires.
class plugin {
 public:
  explicit plugin(const char* path) {
#ifdef _WIN32
    handle_ = ::LoadLibraryA(path);
    if (handle_ == nullptr) give_up(path);
    HMODULE pinned = nullptr;
    if (::GetModuleHandleExA(GET_MODULE_HANDLE_EX_FLAG_PIN, path, &pinned) == 0) give_up(path);
    entry_ = reinterpret_cast<void*>(::GetProcAddress(handle_, "second_module"));
#else
    handle_ = ::dlopen(path, RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
    if (handle_ == nullptr) give_up(::dlerror());
    entry_ = ::dlsym(handle_, "second_module");
#endif
    if (entry_ == nullptr) give_up("second_module");
  }

  [[nodiscard]] const module_calls& calls() const {
    return *reinterpret_cast<const module_calls* (*)()>(entry_)();
  }

  void close() {
#ifdef _WIN32
    if (::FreeLibrary(handle_) == 0) give_up("FreeLibrary");
#else
    if (::dlclose(handle_) != 0) give_up(::dlerror());
#endif
  }

 private:
  [[noreturn]] static void give_up(const char* what) {
    std::printf("cannot use the plugin: %s\n", what);
    std::exit(2);
  }

#ifdef _WIN32
  HMODULE handle_;
#else
  void* handle_;
#endif
  void* entry_;
};
