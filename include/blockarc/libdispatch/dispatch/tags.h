// The structs that the pointers are declared with. None has members: a pointer leads to one of the
// library's objects, or is the address of one of the underscore globals.
#ifndef BLOCKARC_DISPATCH_TAGS_H
#define BLOCKARC_DISPATCH_TAGS_H

#ifdef __cplusplus

// The bases give the conversions. They are qualified because <blockarc/gcd.hpp> has the same names.
struct dispatch_object_s {};
struct dispatch_data_s : ::dispatch_object_s {};
struct dispatch_group_s : ::dispatch_object_s {};
struct dispatch_io_s : ::dispatch_object_s {};
struct dispatch_queue_s : ::dispatch_object_s {};
struct dispatch_queue_attr_s : ::dispatch_object_s {};
struct dispatch_queue_concurrent_s : ::dispatch_queue_s {};
struct dispatch_queue_global_s : ::dispatch_queue_s {};
struct dispatch_queue_serial_s : ::dispatch_queue_s {};
struct dispatch_queue_main_s : ::dispatch_queue_serial_s {};
struct dispatch_semaphore_s : ::dispatch_object_s {};
struct dispatch_source_s : ::dispatch_object_s {};

#else

struct dispatch_object_s;
struct dispatch_data_s;
struct dispatch_group_s;
struct dispatch_io_s;
struct dispatch_queue_s;
struct dispatch_queue_attr_s;
struct dispatch_semaphore_s;
struct dispatch_source_s;

#endif

struct dispatch_source_type_s;

#endif
