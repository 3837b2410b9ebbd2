// What each module offers. Every module has a private copy of the same code behind it, so whatever
// one of them sees of another's doings has come through the runtime.
#pragma once

#include <blockarc/block.hpp>

#include <cstddef>
#include <string>

#ifdef _WIN32
#define EXPORTED_TYPE
#else
#define EXPORTED_TYPE __attribute__((visibility("default")))
#endif

namespace arc = blockarc;

struct EXPORTED_TYPE note : arc::object {};

using void_block = arc::Block<void()>;
using tag_key = arc::association_key<arc::id>;
enum class refusal { none, usage, deadlock };

struct module_calls {
  arc::id (*make_note)();
  bool (*is_note)(const arc::id&);
  bool (*is_int)(const arc::id&);
  bool (*is_counter)(const arc::id&);
  void (*release)(arc::id&);
  void (*watch)(arc::weak<arc::object>&, const arc::id&);

  void (*in_pool)(const void_block&);
  void (*autorelease)(const arc::id&);
  std::size_t (*pending)();

  arc::Block<int()> (*make_counter)(arc::byref<int>&, const arc::id& captured);
  void (*keep_block)(void_block& kept, const void_block&);

  const tag_key& (*own_key)();
  void (*set_tag)(const arc::id& owner, const tag_key&, const arc::id&);
  arc::id (*tag)(const arc::id& owner, const tag_key&);

  void (*misuse)();
  refusal (*refusal_of)(const void_block&);
  void (*catch_escapes)(std::string* label);

  void (*async_main)(const void_block&);
  void (*sync_main)(const void_block&);
  void (*run_main)();
  void (*stop_main)();
  bool (*main_is_current)();
  void (*async_global)(const void_block&);
  void (*after_a_moment)(const void_block&);
};

const module_calls& this_module();
