// One pass over the ownership features, for running at awkward times in a program's life.
#pragma once

#include "arc/probes.hpp"

namespace probes {

/// True if everything behaved. It uses no assertion macro, since doctest may not be running.
inline bool exercise_ownership() {
  const arc::association_key<arc::id> key;
  std::string log;
  arc::weak<named> weak;
  bool loaded = false;
  {
    const arc::autorelease_pool pool;
    const auto p = arc::autorelease(arc::make<named>(log, 'o'));
    const arc::synchronized lock{p};
    arc::set_associated(p, key, arc::make<named>(log, 'v'));
    weak = p;
    loaded = weak.lock() == p;
  }
  return loaded && weak.expired() && log == "ov";
}

}  // namespace probes
