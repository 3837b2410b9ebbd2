// The source that reports changes to a file or a directory. Linux only.
#pragma once

#include <blockarc/io/core/arguments.hpp>
#include <blockarc/io/core/file_place.hpp>
#include <blockarc/io/core/watching_source.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <utility>

#ifdef __linux__
#include <sys/inotify.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {

namespace io {
/// The bits of the mask that the handler of a file_source gets.
struct file_event {
  static constexpr std::uint64_t written = 1;     ///< For a directory: an entry came or went.
  static constexpr std::uint64_t extended = 2;    ///< It is longer than at the last call.
  static constexpr std::uint64_t attributes = 4;  ///< Mode, owner, times or number of links.
  static constexpr std::uint64_t renamed = 8;
  static constexpr std::uint64_t deleted = 16;  ///< Its last name was removed or replaced.
  static constexpr std::uint64_t all = written | extended | attributes | renamed | deleted;
};
}  // namespace io

#ifdef __linux__

namespace detail {

/// All file sources share one inotify instance, since a user gets only a few. inotify tells neither
/// of growth, nor of the deletion of what is open somewhere, and its queue may overflow. So the
/// file is kept, and its events only say what to ask it. A file that loses a name has an event for
/// its count of links. A directory has none, so its parent is watched too.
class file_state final : public watching_source {
 public:
  file_state(queue_state& queue, std::string path, std::uint64_t wanted)
      : watching_source(queue, POLLIN), path_(std::move(path)), wanted_(wanted) {
    const int opened = open_path(path_, O_PATH);
    if (const int error = errno; opened < 0) fail_with(error, "watch \"" + path_ + '"');
    file_.reset(opened);
  }

 protected:
  void start() override {
    struct stat status{};
    ::fstat(file_.get(), &status);
    size_ = status.st_size;
    directory_ = S_ISDIR(status.st_mode);
    watching_source::start();
    locate();
    // A deletion just before the watch began is told no other way.
    if (::fstat(file_.get(), &status) == 0 && is_deleted(status)) {
      changes_.fetch_or(event::deleted, std::memory_order_relaxed);
      wake();
    }
    let_go_unless_parent_is_watched();
  }

  void stop() noexcept override {
    watching_source::stop();
    file_.reset();
  }

  int joining() noexcept override {
    owned_descriptor& instance = this_io_runtime().file_changes;
    if (!instance)
      instance.reset(above_standard_streams(::inotify_init1(IN_CLOEXEC | IN_NONBLOCK)));
    if (!instance) return errno;
    descriptor = instance.get();
    // By descriptor if possible: the path may lead elsewhere by now.
    topic = ::inotify_add_watch(descriptor, descriptor_path(file_.get()).text, subscription);
    if (topic < 0 && errno == ENOENT) {
      topic = ::inotify_add_watch(descriptor, path_.c_str(), subscription);
    }
    return topic < 0 ? errno : 0;
  }

  void left(watch* others) noexcept override {
    unsubscribe(topic, others);
    unsubscribe(std::exchange(parent_topic_, -1), others);
  }

  // Takes only what is there by now, so that a flood cannot hold up the loop.
  void distribute(watch* all) noexcept override {
    int queued = 0;
    ::ioctl(descriptor, FIONREAD, &queued);
    char records[4096];
    for (ssize_t rest = queued, length = 0; rest > 0; rest -= length) {
      length = ::read(descriptor, records, sizeof records);
      if (length <= 0) return;
      for (std::size_t offset = 0; std::cmp_less(offset, length);) {
        inotify_event record;
        std::memcpy(&record, records + offset, sizeof record);
        const char* name = record.len != 0 ? records + offset + sizeof record : nullptr;
        offset += sizeof record + record.len;
        // With -fblocks, Clang will not capture a variable that has a flexible array member.
        const inotify_event& heard = record;
        for_each_source(all, [&](file_state& each) { each.hear(heard, name); });
      }
    }
  }

  bool has_news(short /*ready*/) noexcept override {
    return changes_.load(std::memory_order_relaxed) != 0;
  }

  std::optional<std::uint64_t> collect() noexcept override {
    std::uint64_t changes = changes_.exchange(0, std::memory_order_relaxed);
    if (file_) changes |= ask_file(changes);
    if ((changes & event::deleted) != 0 && std::exchange(deleted_, true)) {
      changes &= ~event::deleted;
    }
    changes &= wanted_ & event::all;
    return changes != 0 ? std::optional(changes) : std::nullopt;
  }

 private:
  using event = io::file_event;

  static constexpr std::uint64_t perhaps_deleted = event::all + 1;
  static constexpr std::uint64_t perhaps_renamed = perhaps_deleted * 2;

  static constexpr std::uint32_t entry_changes = IN_CREATE | IN_DELETE | IN_MOVE;
  static constexpr std::uint32_t subscription =
      entry_changes | IN_MODIFY | IN_ATTRIB | IN_MOVE_SELF | IN_DELETE_SELF;

  // A watch without a topic is left from an earlier descriptor of this number.
  template <class Visit>
  static void for_each_source(watch* all, Visit visit) noexcept {
    for (; all != nullptr; all = all->neighbour()) {
      if (all->topic >= 0) visit(static_cast<file_state&>(*all));
    }
  }

  // The sources of one file, and those of the directories in it, have the same topic.
  void unsubscribe(int unwanted, watch* remaining) const noexcept {
    bool used = unwanted < 0;
    for_each_source(remaining, [&](const file_state& each) {
      used = used || each.topic == unwanted || each.parent_topic_ == unwanted;
    });
    if (!used) ::inotify_rm_watch(descriptor, unwanted);
  }

  void hear(const inotify_event& record, const char* name) noexcept {
    const auto when = [&](std::uint32_t bits, std::uint64_t change) {
      return (record.mask & bits) != 0 ? change : 0;
    };
    std::uint64_t changes =
        when(IN_Q_OVERFLOW, event::written | event::attributes | perhaps_renamed);
    if (record.wd == topic && name != nullptr) {
      changes |= when(entry_changes, event::written);
    } else if (record.wd == topic) {
      changes |= when(IN_MODIFY, event::written) | when(IN_ATTRIB, event::attributes) |
                 when(IN_MOVE_SELF, event::renamed) |
                 when(IN_DELETE_SELF | IN_UNMOUNT, event::deleted);
    } else if (record.wd == parent_topic_ && name != nullptr) {
      if (file_place::digest(name) == name_in_parent_) changes |= when(IN_DELETE, perhaps_deleted);
    }
    if (changes != 0) changes_.fetch_or(changes, std::memory_order_relaxed);
  }

  /// What follows from `changes`.
  std::uint64_t ask_file(std::uint64_t changes) noexcept {
    std::uint64_t found = 0;
    if ((changes & (event::renamed | perhaps_renamed)) != 0) {
      const file_place before = place_;
      locate();
      if (place_.is_elsewhere_than(before)) found |= event::renamed;
    }
    struct stat status{};
    if (::fstat(file_.get(), &status) != 0) return found;
    if ((changes & event::written) != 0 && std::exchange(size_, status.st_size) < status.st_size) {
      found |= event::extended;
    }
    if ((changes & ~event::written) != 0 && is_deleted(status)) found |= event::deleted;
    let_go_unless_parent_is_watched();
    return found;
  }

  // An overlay gives its directories a count of links that never changes.
  [[nodiscard]] bool is_deleted(const struct stat& status) const noexcept {
    return status.st_nlink == 0 || (directory_ && file_place::of(file_.get()).unlinked);
  }

  /// A move that this misses has an event still to come, and the caller looks for a deletion.
  void locate() noexcept {
    place_ = file_place::of(file_.get());
    if (!directory_) return;
    loop.with_watches_of(descriptor, [&](watch* all) {
      const int fresh = ::inotify_add_watch(descriptor, descriptor_path(file_.get(), "/..").text,
                                            IN_DELETE | IN_MASK_ADD);
      name_in_parent_ = place_.name;
      unsubscribe(std::exchange(parent_topic_, fresh), all);
    });
  }

  // The deletion is then reported as inotify sees it: once nobody holds the directory.
  void let_go_unless_parent_is_watched() noexcept {
    if (directory_ && parent_topic_ < 0) file_.reset();
  }

  const std::string path_;
  const std::uint64_t wanted_;
  owned_descriptor file_;
  file_place place_;
  off_t size_ = 0;
  bool directory_ = false;
  bool deleted_ = false;
  std::atomic<std::uint64_t> changes_{0};

  // Changed under the loop's lock.
  int parent_topic_ = -1;
  std::size_t name_in_parent_ = 0;
};

}  // namespace detail

namespace io {

/// The handler gets a mask of the changes since its last call, among those `wanted`. The source
/// follows the file that `path` names now, through renames, and not a later file of that name.
///
/// Throws std::system_error if the path cannot be reached.
class file_source : public dispatch::source, public file_event {
 public:
  file_source(const dispatch::queue& target, detail::path_name path, std::uint64_t wanted = all)
      : source(make<detail::file_state>(detail::handle_access::state(target), std::move(path.text),
                                        wanted)) {}
};

}  // namespace io

#else

namespace io {
struct file_source : detail::linux_only_source, file_event {
  template <class Path>
  file_source(const dispatch::queue& target, const Path& path, std::uint64_t /*wanted*/ = all)
      : linux_only_source(target, path) {}
};
}  // namespace io

#endif

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
