// A copy of the ledger at one instant, which can be studied with no lock held.
#pragma once

#include <blockarc/arc/associated.hpp>
#include <blockarc/arc/visitor.hpp>
#include <blockarc/arc/weak_slot.hpp>

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct seen_object {
  std::uintptr_t allocation;
  std::size_t size;
  const object* target;
  std::string (*name)();
  std::uint64_t serial;
  const char* file;
  unsigned line;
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
};

enum class hooks : bool { skip, call };

#if BLOCKARC_DETAIL_DIAGNOSTICS

inline std::uint64_t objects_begun() noexcept {
  return this_ledger().objects_begun.load(std::memory_order_relaxed);
}

class snapshot_taker final : debug::visitor {
 public:
  explicit snapshot_taker(hooks wanted) {
    // Growing a vector would run operator new under the locks, so it happens between attempts.
    while (!try_copy(wanted)) {
      result_.objects.reserve(needed_.objects + needed_.objects / 8 + 64);
      result_.references.reserve(needed_.references + needed_.references / 8 + 64);
      hooked_.reserve(needed_.hooked + needed_.hooked / 8 + 64);
    }
  }
  snapshot_taker(const snapshot_taker&) = delete;
  snapshot_taker& operator=(const snapshot_taker&) = delete;

  ~snapshot_taker() {
    for (const object_record& each : hooked_) release_object(each.target);
  }

  snapshot finish() {
    for (const object_record& each : hooked_) {
      visited_ = each.key;
      each.type->visit(pointer_at<void>(each.key), *this);
    }
    return std::move(result_);
  }

 private:
  struct sizes {
    std::size_t objects = 0;
    std::size_t references = 0;
    std::size_t hooked = 0;
  };

  bool try_copy(hooks wanted) noexcept {
    lock_process_state();
    this_ledger().lock();
    needed_ = measure(wanted);
    const bool fits = needed_.objects <= result_.objects.capacity() &&
                      needed_.references <= result_.references.capacity() &&
                      needed_.hooked <= hooked_.capacity();
    if (fits) copy(wanted);
    this_ledger().unlock();
    unlock_process_state();
    return fits;
  }

  static sizes measure(hooks wanted) noexcept {
    sizes total;
    for (const ledger::page& page : this_ledger().pages) {
      total.objects += page.objects.size();
      total.references += page.handles.size();
      if (wanted == hooks::skip) continue;
      page.objects.for_each(
          [&](const object_record& each) { total.hooked += each.type->visit != nullptr ? 1 : 0; });
    }
    for (const stripe& home : this_process().stripes) {
      home.extras.for_each(
          [&](const extras_entry& owner) { total.references += owner.attachments.size(); });
    }
    return total;
  }

  void copy(hooks wanted) noexcept {
    taken_at_ = objects_begun();
    for (const ledger::page& page : this_ledger().pages) {
      page.objects.for_each([&](const object_record& each) { copy_object(each, wanted); });
      page.handles.for_each([&](const handle_record& each) {
        if (each.from == origin::queue) return;
        const auto kind = each.from == origin::raw ? holder_kind::raw_handle : holder_kind::handle;
        result_.references.push_back({each.key, each.target, each.stamp, kind});
      });
    }
    for (const stripe& home : this_process().stripes) {
      home.extras.for_each([&](const extras_entry& owner) {
        owner.attachments.for_each([&](const attachment& each) {
          result_.references.push_back({owner.key, each.value, taken_at_, kind_of(each)});
        });
      });
    }
  }

  void copy_object(const object_record& record, hooks wanted) noexcept {
    const std::uint64_t bits = header_of(record.target).load(std::memory_order_relaxed);
    if ((bits & header::dying) != 0 || header::count(bits) == 0) return;
    if (wanted == hooks::call && record.type->visit != nullptr) {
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

  snapshot result_;
  std::vector<object_record> hooked_;  // Each is retained.
  sizes needed_;
  std::uint64_t taken_at_ = 0;
  std::uintptr_t visited_ = 0;
};

inline snapshot take_snapshot(hooks wanted) { return snapshot_taker{wanted}.finish(); }

#else

inline std::uint64_t objects_begun() noexcept { return 0; }

// An empty answer would let a leak test pass without having looked.
inline snapshot take_snapshot(hooks /*wanted*/) {
  refuse({"objects are not being recorded: build with -DBLOCKARC_DIAGNOSTICS=1"});
}

#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
