// libobjc2's side, through the calls that an Objective-C compiler emits under ARC.
#include <cstdint>
#include <new>
#include <utility>

#include "workloads/ownership.hpp"

// The headers declare one variable, unused here, with a C keyword that only Clang has in C++.
#ifndef __clang__
#define _Atomic(T) T
#endif
#include <objc/runtime.h>

#include <objc/objc-arc.h>

namespace {

using bench::payload;

// The payload follows the class pointer, at a fixed offset as an instance variable would.
payload* payload_of(id object) { return reinterpret_cast<payload*>(object + 1); }

std::size_t counting_messages = 0;

id on_retain(id object, SEL /*selector*/) {
  ++counting_messages;
  return objc_retain_fast_np(object);
}

void on_release(id object, SEL /*selector*/) {
  ++counting_messages;
  objc_release_fast_np(object);
}

void on_dealloc(id object, SEL /*selector*/) {
  payload_of(object)->~payload();
  object_dispose(object);
}

void do_nothing(id /*object*/, SEL /*selector*/) {}

template <class R>
void add_method(Class type, const char* name, R (*method)(id, SEL), const char* encoding) {
  const auto erased = reinterpret_cast<IMP>(reinterpret_cast<void (*)()>(method));
  bench::check(class_addMethod(type, sel_registerName(name), erased, encoding) != 0,
               "the method is added");
}

Class make_root_class() {
  Class type = objc_allocateClassPair(Nil, "BenchNode", 0);
  add_method(type, "retain", on_retain, "@@:");
  add_method(type, "release", on_release, "v@:");
  add_method(type, "dealloc", on_dealloc, "v@:");
  // Tells the runtime that it may count this class's objects itself, without a message.
  add_method(type, "_ARCCompliantRetainRelease", do_nothing, "v@:");
  objc_registerClassPair(type);

  // The first death sends the first message, which makes the runtime inspect the class.
  for (int i = 0; i < 2; ++i) {
    counting_messages = 0;
    id object = class_createInstance(type, sizeof(payload));
    new (payload_of(object)) payload{0};
    objc_release(objc_retain(object));
    objc_release(object);
  }
  bench::check(counting_messages == 0, "the class takes the runtime's fast ARC path");
  return type;
}

Class node_class = Nil;

class strong {
 public:
  explicit strong(id retained) : object_{retained} {}
  strong(const strong& other) : object_{objc_retain(other.object_)} {}
  strong(strong&& other) noexcept : object_{other.detach()} {}
  strong& operator=(const strong&) = delete;
  ~strong() { reset(); }

  void reset() {
    if (object_ != nullptr) objc_release(detach());
  }
  id detach() { return std::exchange(object_, nullptr); }
  id get() const { return object_; }
  payload* operator->() const { return payload_of(object_); }

 private:
  id object_;
};

struct side {
  class weak {
   public:
    explicit weak(const strong& owner) { objc_initWeak(&variable_, owner.get()); }
    weak(const weak& other) { objc_copyWeak(&variable_, &other.variable_); }
    weak& operator=(const weak&) = delete;
    ~weak() { objc_destroyWeak(&variable_); }

    strong lock() const { return strong{objc_loadWeakRetained(&variable_)}; }

   private:
    mutable id variable_ = nullptr;
  };

  class pool {
   public:
    pool() = default;
    pool(const pool&) = delete;
    pool& operator=(const pool&) = delete;
    ~pool() { objc_autoreleasePoolPop(token_); }

   private:
    void* token_ = objc_autoreleasePoolPush();
  };

  static strong make(std::size_t n) {
    id object = class_createInstance(node_class, sizeof(payload));
    new (payload_of(object)) payload{n};
    return strong{object};
  }
  static void autorelease(strong&& owner) { bench::escape(objc_autorelease(owner.detach())); }
};

}  // namespace

int main(int argc, char** argv) {
  using namespace bench;
  node_class = make_root_class();
  return serve(argc, argv,
               {
                   {"retain_release", "libobjc2", retain_release<side>},
                   {"make_destroy", "libobjc2", make_destroy<side>},
                   {"weak_load", "libobjc2", weak_load<side>},
                   {"weak_load_2threads", "libobjc2", weak_load_2threads<side>},
                   {"weak_init_destroy", "libobjc2", weak_init_destroy<side>},
                   {"weak_lifecycle", "libobjc2", weak_lifecycle<side>},
                   {"autorelease", "libobjc2", autorelease<side>},
                   {"scale_objects", "libobjc2", scale_objects<side>},
                   {"scale_weak_objects", "libobjc2", scale_weak_objects<side>},
                   {"scale_weak_variables", "libobjc2", scale_weak_variables<side>},
                   {"burst_objects", "libobjc2", burst_objects<side>},
                   {"burst_weak", "libobjc2", burst_weak<side>},
                   {"burst_pool", "libobjc2", burst_pool<side>},
               });
}
