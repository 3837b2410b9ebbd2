// A copy of the ledger at one instant, which can be studied with no lock held.
#pragma once

#include <blockarc/arc/associated.hpp>
#include <blockarc/arc/autorelease_pool.hpp>
#include <blockarc/arc/visitor.hpp>
#include <blockarc/arc/weak_slot.hpp>
#include <blockarc/debug/foreign_memory.hpp>
#include <blockarc/debug/heap_scan.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// An object; or a task or a queue, which has its address for a `target` and 0 for a `serial`.
struct seen_object {
  std::uintptr_t allocation;
  std::size_t size;
  const object* target;
  std::string (*name)();
  std::uint64_t serial;
  const char* file;
  unsigned line;
  enum class kind : unsigned char { object, task, queue } what = kind::object;
  link_run links{};
};

struct seen_queue {
  void* state;
  std::string label{};
  bool held_up = false;
};

/// A task that has not started. One of the two is not null.
struct seen_wait {
  std::uintptr_t item;
  void* queue;
  const object* group;
};

/// What a count is held by. The last three are attached to an object from outside.
enum class holder_kind : unsigned char { handle, raw_handle, association, monitor, keyed_pointer };

struct seen_reference {
  std::uintptr_t place;  // The handle; or an address inside the owner, if it is held from outside.
  const object* target;
  std::uint64_t stamp;  // It cannot belong to an object with this serial or a later one.
  holder_kind kind;
};

struct snapshot {
  std::vector<seen_object> objects;
  std::vector<seen_reference> references;
  std::vector<seen_queue> queues;  // By address.
  std::vector<seen_wait> waits;
  std::vector<const object*> autoreleased;  // By the asking thread.
  memory_map map;
  heap_view heap;
};

/// What a snapshot is for. The last two take in tasks and queues, and the heap if that is tracked.
enum class inquiry : unsigned char {
  census,
  edges,    // Calls hooks.
  holders,  // Calls none, since they may lock. Places the handles that are in no object.
};

#if BLOCKARC_DETAIL_DIAGNOSTICS

inline std::uint64_t objects_begun() noexcept {
  return this_ledger().objects_begun.load(std::memory_order_relaxed);
}

/// Far quicker than a snapshot.
inline bool has_objects_since(std::uint64_t serial) noexcept {
  bool found = false;
  for (ledger::page& page : this_ledger().pages) {
    const spin_guard guard{page.lock};
    page.objects.for_each([&](const object_record& each) { found |= each.serial >= serial; });
  }
  return found;
}

inline std::string name_of_task() { return "blockarc::detail::closure_task"; }

class snapshot_taker final : debug::visitor {
 public:
  snapshot_taker(inquiry wanted, std::uintptr_t callers_frames) noexcept
      : wanted_(wanted), callers_frames_(callers_frames) {}
  snapshot_taker(const snapshot_taker&) = delete;
  snapshot_taker& operator=(const snapshot_taker&) = delete;

  ~snapshot_taker() {
    for (const object_record& each : hooked_) release_object(each.target);
    for (void* each : pinned_) probe().unpin(each);
  }

  snapshot take() {
    copy_ledger();
    for (const object_record& each : hooked_) {
      visited_ = each.key;
      each.type->visit(pointer_at<void>(each.key), *this);
    }
    ask_queues();
    const plain_vector<pool_entry>& pool = this_thread().autoreleased;
    for (std::size_t index = 0; wanted_ == inquiry::holders && index < pool.size(); ++index) {
      result_.autoreleased.push_back(pool[index].target);
    }
    return std::move(result_);
  }

 private:
  struct sizes {
    std::size_t objects = 0;
    std::size_t references = 0;
    std::size_t hooked = 0;
    std::size_t tasks = 0;
    std::size_t queues = 0;
  };

  static const queue_probe& probe() noexcept {
    return *this_ledger().queues.load(std::memory_order_relaxed);
  }

  void copy_ledger() {
    // What is allocated here points to everything, and so is kept out of the tracked heap.
    this_thread().copying_ledger = true;
    const scope_exit done{[] { this_thread().copying_ledger = false; }};
    const bool reads_heap =
        wanted_ != inquiry::census && this_ledger().tracks_heap.load(std::memory_order_relaxed);
    if (reads_heap || wanted_ == inquiry::holders) result_.map = memory_map{callers_frames_};
    if (reads_heap) functions_.emplace(result_.map);
    // Growing a vector would run the program's operator new under the locks, so it happens between
    // attempts. If the heap is tracked, that operator is ours.
    const auto make_room = [](auto& list, std::size_t size) { list.reserve(size + size / 8 + 64); };
    for (sizes needed; !try_copy(needed);) {
      make_room(result_.objects, needed.objects + needed.tasks);
      make_room(result_.references, needed.references);
      make_room(result_.waits, needed.tasks);
      make_room(hooked_, needed.hooked);
      make_room(pinned_, needed.queues + needed.tasks);
    }
  }

  bool try_copy(sizes& needed) {
    lock_process_state();
    this_ledger().lock();
    const scope_exit unlock{[] {
      this_ledger().unlock();
      unlock_process_state();
    }};
    needed = measure();
    const bool fits = needed.objects + needed.tasks <= result_.objects.capacity() &&
                      needed.references <= result_.references.capacity() &&
                      needed.tasks <= result_.waits.capacity() &&
                      needed.hooked <= hooked_.capacity() &&
                      needed.queues + needed.tasks <= pinned_.capacity();
    if (fits) copy();
    if (fits && functions_) read_heap();
    return fits;
  }

  [[nodiscard]] sizes measure() const noexcept {
    sizes total;
    for (const ledger::page& page : this_ledger().pages) {
      total.objects += page.objects.size();
      total.references += page.handles.size();
      if (wanted_ == inquiry::census) continue;
      total.tasks += page.tasks.size();
      page.objects.for_each(
          [&](const object_record& each) { total.hooked += each.type->visit != nullptr ? 1 : 0; });
      page.handles.for_each(
          [&](const handle_record& each) { total.queues += each.from == origin::queue ? 1 : 0; });
    }
    for (const stripe& home : this_process().stripes) {
      home.extras.for_each(
          [&](const extras_entry& owner) { total.references += owner.attachments.size(); });
    }
    return total;
  }

  void copy() noexcept {
    taken_at_ = objects_begun();
    for (const ledger::page& page : this_ledger().pages) {
      page.objects.for_each([&](const object_record& each) { copy_object(each); });
      page.handles.for_each([&](const handle_record& each) {
        if (each.from == origin::queue) {
          if (wanted_ == inquiry::census) return;
          pin(pointer_at<void>(address_of(each.target)));
        }
        const auto kind = each.from == origin::raw ? holder_kind::raw_handle : holder_kind::handle;
        result_.references.push_back({each.key, each.target, each.stamp, kind});
      });
      if (wanted_ == inquiry::census) continue;
      page.tasks.for_each([&](const task_record& each) { copy_task(each); });
    }
    for (const stripe& home : this_process().stripes) {
      home.extras.for_each([&](const extras_entry& owner) {
        owner.attachments.for_each([&](const attachment& each) {
          result_.references.push_back({owner.key, each.value, taken_at_, kind_of(each)});
        });
      });
    }
  }

  // A queue's lock comes before the ledger's, so it is asked later.
  void pin(void* queue) noexcept {
    probe().pin(queue);
    pinned_.push_back(queue);
  }

  void copy_task(const task_record& record) noexcept {
    if (record.size != 0) {
      result_.objects.push_back({record.key, record.size, pointer_at<object>(record.key),
                                 name_of_task, 0, record.submitted.file, record.submitted.line,
                                 seen_object::kind::task});
    }
    if (record.queue != nullptr) pin(record.queue);
    if (record.queue != nullptr || record.group != nullptr) {
      result_.waits.push_back({record.key, record.queue, record.group});
    }
  }

  void ask_queues() {
    std::vector<void*> all = pinned_;
    std::sort(all.begin(), all.end(), std::less<>());
    all.erase(std::unique(all.begin(), all.end()), all.end());
    for (void* each : all) {
      result_.queues.push_back({each, probe().label(each), probe().is_held_up(each)});
      result_.objects.push_back({address_of(each), probe().size, static_cast<const object*>(each),
                                 nullptr, 0, nullptr, 0, seen_object::kind::queue});
    }
  }

  void read_heap() {
    const process_state& process = this_process();
    heap_view& heap = result_.heap;
    foreign_memory foreign;
    const bool sees_variables = result_.map.is_complete() && foreign.is_readable() &&
                                this_ledger().simulated_waits.load(std::memory_order_relaxed) == 0;
    const std::vector<thread_record> others = busy_threads(foreign);
    std::vector<std::uintptr_t> taken{address_of(process.dispatch.load(std::memory_order_relaxed)),
                                      address_of(process.io.load(std::memory_order_relaxed))};
    for (const void* each : pinned_) taken.push_back(address_of(each));
    for (const seen_object& each : result_.objects) taken.push_back(each.allocation);
    for (const ledger::page& page : this_ledger().pages) {
      page.heap.for_each([&](const heap_record& each) {
        // The thread that made it may have kept it in a register ever since.
        const auto made_it = [&](const thread_record& other) { return other.key == each.thread; };
        const bool in_doubt = !sees_variables || std::any_of(others.begin(), others.end(), made_it);
        heap.blocks.push_back({{each.key, each.size}, each.stamp, each.maker, in_doubt});
      });
    }
    heap_scanner scanner{heap, result_.map, *functions_, taken, weak_tables()};
    scan_stacks(scanner, foreign, others);
    heap.from_stack = {0, heap.links.size()};
    scan_statics(scanner, foreign);
    heap.from_statics = {heap.from_stack.last, heap.links.size()};
    for (seen_object& each : result_.objects)
      each.links = scanner.scan({each.allocation, each.size});
    for (seen_block& each : heap.blocks) each.links = scanner.scan(each.memory);
  }

  /// The other threads that may be in the program's code. A worker runs that only inside a pool.
  static std::vector<thread_record> busy_threads(foreign_memory& foreign) {
    const thread_state& mine = this_thread();
    std::vector<thread_record> all;
    for (const ledger::page& page : this_ledger().pages) {
      page.threads.for_each([&](const thread_record& each) {
        const auto has = [&](const void* member) {
          return foreign.word_at(each.key + (address_of(member) - address_of(&mine))) != 0;
        };
        const bool is_idle = has(&mine.as_worker) && !has(&mine.innermost_pool);
        if (each.key != address_of(&mine) && !is_idle) all.push_back(each);
      });
    }
    return all;
  }

  void scan_stacks(heap_scanner& scanner, foreign_memory& foreign,
                   const std::vector<thread_record>& others) const {
    // Nothing says how deep another thread is, but what it has never used is blank.
    constexpr std::size_t largest_blank_frame = std::size_t{256} << 10;
    std::vector<extent> frames = result_.map.frames();
    for (const thread_record& each : others) {
      const auto scan = [&](extent copy) {
        scanner.scan(copy);
        add_fake_frames(each.fake_stack, copy, frames);
      };
      foreign.read({each.stack_top - each.known_depth, each.known_depth}, scan);
      foreign.read({each.stack_top - each.stack_size, each.stack_size - each.known_depth}, scan,
                   largest_blank_frame);
    }
    for (const extent each : frames) scanner.scan(each);
  }

  void scan_statics(heap_scanner& scanner, foreign_memory& foreign) const {
    // Not the library's own tables, which list addresses and own none of them.
    const extent ours{address_of(&this_process()), sizeof(process_state)};
    const auto around_ours = [&](extent all, auto scan) {
      if (!all.has(ours.start)) return scan(all);
      scan(extent{all.start, ours.start - all.start});
      scan(extent{ours.end(), all.end() - ours.end()});
    };
    const auto in_place = [&](extent memory) { scanner.scan(memory); };
    for (const extent each : result_.map.variables()) around_ours(each, in_place);
    for (const extent each : result_.map.variables_of_libraries()) {
      around_ours(each, [&](extent memory) { foreign.read(memory, in_place); });
    }
  }

  /// They point to every block that begins with a weak variable.
  static std::vector<extent> weak_tables() {
    std::vector<extent> all;
    for (const stripe& home : this_process().stripes) {
      all.push_back({address_of(&home.weak), sizeof home.weak});
      home.weak.for_each([&](const weak_entry& each) {
        if (each.is_crowd()) all.push_back({each.first, sizeof(weak_crowd)});
      });
    }
    return all;
  }

  void copy_object(const object_record& record) noexcept {
    const std::uint64_t bits = header_of(record.target).load(std::memory_order_relaxed);
    if ((bits & header::dying) != 0 || header::count(bits) == 0) return;
    if (wanted_ == inquiry::edges && record.type->visit != nullptr) {
      if (!try_retain(record.target)) return;
      hooked_.push_back(record);
    }
    result_.objects.push_back({record.key, record.type->size, record.target, record.type->name,
                               record.serial, record.file, record.line});
  }

  static holder_kind kind_of(const attachment& attached) noexcept {
    if (attached.key == monitor_key) return holder_kind::monitor;
    const std::uintptr_t issued = this_process().keys_issued.load(std::memory_order_relaxed);
    return attached.key <= monitor_key + issued ? holder_kind::association
                                                : holder_kind::keyed_pointer;
  }

  void claim(const void* memory, std::size_t size) override {
    for (std::size_t offset = 0; offset < size; offset += sizeof(void*)) {
      if (const object* target = target_of(address_of(memory) + offset)) {
        result_.references.push_back({visited_, target, taken_at_, holder_kind::handle});
      }
    }
  }

  // Objects made since the copy are not in it, and one may have the address of another that is.
  [[nodiscard]] const object* target_of(std::uintptr_t handle) const noexcept {
    ledger::page& page = this_ledger().page_for(handle);
    const spin_guard guard{page.lock};
    const handle_record* record = page.handles.find(handle);
    return record != nullptr && record->stamp <= taken_at_ ? record->target : nullptr;
  }

  const inquiry wanted_;
  const std::uintptr_t callers_frames_;
  std::optional<function_storage> functions_;  // If the heap is to be read.
  snapshot result_;
  std::vector<object_record> hooked_;  // Each is retained.
  std::vector<void*> pinned_;          // Queues, once for each pin.
  std::uint64_t taken_at_ = 0;
  std::uintptr_t visited_ = 0;
};

inline snapshot take_snapshot(inquiry wanted, std::uintptr_t callers_frames) {
  return snapshot_taker{wanted, callers_frames}.take();
}

#else

inline std::uint64_t objects_begun() noexcept { return 0; }

// An empty answer would let a leak test pass without having looked.
inline snapshot take_snapshot(inquiry /*wanted*/, std::uintptr_t /*callers_frames*/) {
  refuse({"objects are not being recorded: build with -DBLOCKARC_DIAGNOSTICS=1"});
}

#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
