// What arc/ and block/ call, under BLOCKARC_DIAGNOSTICS, to keep the ledger true.
//
// A handle is recorded after it has its count and forgotten before it gives that up, so the
// ledger never shows ownership that does not exist.
#pragma once

#include <blockarc/arc/object.hpp>
#include <blockarc/detail/site.hpp>

#if BLOCKARC_DETAIL_DIAGNOSTICS

#include <blockarc/arc/visitor.hpp>

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <string>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct type_record {
  std::string (*name)();
  std::size_t size;
  size_class kind;
  void (*visit)(void* allocation, debug::visitor& visit);  // Null if the type has no hook.
};

template <class T>
struct box;
template <class T>
struct byref_cell;

/// What the user's code put into an allocation.
template <class T>
T& payload(T& whole) noexcept {
  return whole;
}
template <class T>
T& payload(byref_cell<T>& cell) noexcept {
  return cell.value;
}
template <class T>
auto& payload(box<T>& boxed) noexcept {
  return detail::payload(boxed.value);
}

// In a class, because GCC leaves a function's own namespace out of the names in its signature.
template <class T>
struct static_type {
  static std::string name() {
#if BLOCKARC_DETAIL_RTTI
    return tidy_name(demangle(typeid(T).name()).data());
#elif defined(__GNUC__)
    return name_of(nullptr, signature());
#else
    return "object";
#endif
  }

#if defined(__GNUC__)
  static const char* signature() noexcept { return __PRETTY_FUNCTION__; }
#endif
};

template <class T>
constexpr decltype(type_record::visit) visit_hook() noexcept {
  if constexpr (has_visit_hook<decltype(detail::payload(std::declval<T&>()))>) {
    return [](void* allocation, debug::visitor& visit) {
      detail::payload(*static_cast<T*>(allocation)).visit_references(visit);
    };
  } else {
    return nullptr;
  }
}

template <class T>
inline constexpr type_record type_record_of{static_type<T>::name, sizeof(T),
                                            class_for(sizeof(T), alignof(T)), visit_hook<T>()};

/// An object's entry in the ledger. It is allocated first, so that no object goes unrecorded.
class birth {
 public:
  explicit birth(const type_record& type) {
    void* memory = std::malloc(sizeof(object_record));
    if (memory == nullptr) fail(std::bad_alloc());
    record_ = ::new (memory) object_record{};
    record_->type = &type;
    record_->serial = this_ledger().objects_begun.fetch_add(1, std::memory_order_relaxed);
    outer_ = std::exchange(this_thread().constructing, record_->serial + 1);
  }
  birth(const birth&) = delete;
  birth& operator=(const birth&) = delete;
  ~birth() {
    this_thread().constructing = outer_;
    std::free(record_);
  }

  void complete(const void* allocation, const object* made) noexcept {
    // A query retains the object to call its hook, as a weak load does. The flag makes the last
    // release take the lock that decides between the two.
    if (record_->type->visit != nullptr) {
      header_of(made).fetch_or(header::has_weak, std::memory_order_relaxed);
    }
    record_->key = address_of(allocation);
    record_->target = this_thread().newborn = made;
    ledger::page& page = this_ledger().page_for(record_->key);
    const spin_guard guard{page.lock};
    page.objects.insert(std::exchange(record_, nullptr));
  }

 private:
  object_record* record_;
  std::uint64_t outer_;
};

/// Does nothing unless `body` is a heap block, which begins its allocation.
inline void record_site(const object* body, const site& made_at) noexcept {
  ledger::page& page = this_ledger().page_for(address_of(body));
  const spin_guard guard{page.lock};
  if (object_record* record = page.objects.find(address_of(body))) {
    record->file = made_at.file;
    record->line = made_at.line;
  }
}

inline object_record* take_object(const void* allocation) noexcept {
  ledger::page& page = this_ledger().page_for(address_of(allocation));
  const spin_guard guard{page.lock};
  return page.objects.take(address_of(allocation));
}

/// For an object that is the library's own, although its type does not say so.
inline void omit_from_reports(const void* allocation) noexcept {
  std::free(take_object(allocation));
}

inline handle_record* take_handle(const void* handle) noexcept {
  ledger::page& page = this_ledger().page_for(address_of(handle));
  const spin_guard guard{page.lock};
  return page.handles.take(address_of(handle));
}

inline void file_handle(const void* handle, handle_record* record) noexcept {
  if (record == nullptr) return;
  record->key = address_of(handle);
  record->stamp = this_ledger().objects_begun.load(std::memory_order_relaxed);
  ledger::page& page = this_ledger().page_for(record->key);
  const spin_guard guard{page.lock};
  std::free(page.handles.take(record->key));  // Left by one that was never destroyed.
  page.handles.insert(record);
}

/// Says that `handle` owns a count of `target`, unless that is null.
inline void record_handle(const void* handle, const object* target, origin from) noexcept {
  if (target == nullptr) return;
  if (std::exchange(this_thread().newborn, nullptr) == target) from = origin::handle;
  if (void* memory = std::malloc(sizeof(handle_record))) {
    file_handle(handle, ::new (memory) handle_record{0, nullptr, target, 0, from});
  } else if (!this_ledger().warned_of_lost_handle.exchange(true, std::memory_order_relaxed)) {
    std::fputs("blockarc: warning: out of memory, so find_cycles() may miss a cycle\n", stderr);
  }
}

inline void forget_handle_at(const void* handle) noexcept { std::free(take_handle(handle)); }

template <class Handle>
void forget_handle(const Handle& handle) noexcept {
  if (handle) forget_handle_at(&handle);
}

/// After the move. Like swap_handles(), it needs no complete type and cannot fail.
template <class Handle>
void move_handle(const void* from, const Handle& to) noexcept {
  if (to) file_handle(&to, take_handle(from));
}

/// Before the swap.
template <class Handle>
void swap_handles(const Handle& a, const Handle& b) noexcept {
  handle_record* was_a = a ? take_handle(&a) : nullptr;
  handle_record* was_b = b ? take_handle(&b) : nullptr;
  file_handle(&a, was_b);
  file_handle(&b, was_a);
}

/// A member that keeps a task in the ledger. A `size` of 0 says that the task is part of an object.
class task_entry {
 public:
  task_entry(const void* item, std::size_t size) noexcept
      : record_{.key = address_of(item), .size = size} {
    ledger::page& page = this_ledger().page_for(record_.key);
    const spin_guard guard{page.lock};
    page.tasks.insert(&record_);
  }
  task_entry(const task_entry&) = delete;
  task_entry& operator=(const task_entry&) = delete;

  ~task_entry() {
    ledger::page& page = this_ledger().page_for(record_.key);
    const spin_guard guard{page.lock};
    page.tasks.take(record_.key);
  }

 private:
  task_record record_;
};

/// How a query asks about a queue, whose type this layer does not know.
struct queue_probe {
  std::size_t size;
  void (*pin)(void* queue) noexcept;
  void (*unpin)(void* queue) noexcept;
  bool (*is_held_up)(void* queue) noexcept;
  std::string (*label)(void* queue);
};

template <class Queue>
void announce_queues() noexcept {
  static constexpr queue_probe probe{
      sizeof(Queue), [](void* queue) noexcept { static_cast<Queue*>(queue)->pin(); },
      [](void* queue) noexcept { static_cast<Queue*>(queue)->unpin(); },
      [](void* queue) noexcept { return static_cast<Queue*>(queue)->is_held_up(); },
      [](void* queue) { return std::string(static_cast<Queue*>(queue)->label()); }};
  // The page lock under which the queue is then recorded orders this before a query.
  this_ledger().queues.store(&probe, std::memory_order_relaxed);
}

/// Says which queue `handle` now keeps alive. Main and global queues need no keeping.
template <class Queue>
void record_queue_handle(const void* handle, Queue& queue) noexcept {
  if (queue.is_root()) return forget_handle_at(handle);
  detail::announce_queues<Queue>();
  record_handle(handle, pointer_at<object>(address_of(&queue)), origin::queue);
}

/// Says that `item` waits in `queue`, which therefore lives until note_start() hears of the task.
template <class Queue>
void record_enqueued(const void* item, Queue& queue) noexcept {
  detail::announce_queues<Queue>();
  this_ledger().amend_task(item, [&](task_record& record) {
    record.queue = &queue;
    record.group = nullptr;
  });
}

BLOCKARC_COLD inline void warn_of_missing_pool(const object& target, const char* hint) noexcept {
  if (this_ledger().warned_of_missing_pool.exchange(true, std::memory_order_relaxed)) return;
  std::string name;
  attempt([&] { name = name_of(target, hint); }, [&] { name = "object"; });
  std::fprintf(stderr,
               "blockarc: warning: a %s was autoreleased with no pool open, and lives until its "
               "thread ends\n",
               name.c_str());
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#endif
