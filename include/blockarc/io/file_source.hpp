// The source that reports changes to a file or a directory. Linux only.
#pragma once

#include <blockarc/io/core/arguments.hpp>
#include <blockarc/io/core/watching_source.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdio>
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
/// of growth, nor of the deletion of a file that is open somewhere, so the file is kept to ask it.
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
    watching_source::start();
    ::fstat(file_.get(), &status);  // A deletion just before the watch began is told no other way.
    // The deletion of a directory is reported only once nobody holds it.
    if (S_ISDIR(status.st_mode)) file_.reset();
    if (status.st_nlink == 0) {
      changes_.fetch_or(event::deleted, std::memory_order_relaxed);
      wake();
    }
  }

  void stop() noexcept override {
    watching_source::stop();
    file_.reset();
  }

  int joining() noexcept override {
    owned_descriptor& instance = this_io_runtime().file_changes;
    if (!instance) instance.reset(::inotify_init1(IN_CLOEXEC | IN_NONBLOCK));
    if (!instance) return errno;
    descriptor = instance.get();
    // By descriptor if possible: the path may lead elsewhere by now.
    char alias[32];
    std::snprintf(alias, sizeof alias, "/proc/self/fd/%d", file_.get());
    topic = ::inotify_add_watch(descriptor, alias, subscription);
    if (topic < 0 && errno == ENOENT) {
      topic = ::inotify_add_watch(descriptor, path_.c_str(), subscription);
    }
    return topic < 0 ? errno : 0;
  }

  // The sources of one file have the same topic.
  void left(watch* others) noexcept override {
    while (others != nullptr && others->topic != topic) {
      others = others->neighbour();
    }
    if (others == nullptr) ::inotify_rm_watch(descriptor, topic);
  }

  // Reads once, so that a flood cannot hold up the loop. What is left is reported again.
  void distribute() noexcept override {
    char records[4096];
    const ssize_t length = ::read(descriptor, records, sizeof records);
    for (std::size_t offset = 0; std::cmp_less(offset, length);) {
      inotify_event record;
      std::memcpy(&record, records + offset, sizeof record);
      offset += sizeof record + record.len;
      const bool for_all = (record.mask & IN_Q_OVERFLOW) != 0;
      const std::uint64_t changes = translate(record.mask, record.len != 0);
      for (watch* each = this; each != nullptr; each = each->neighbour()) {
        // One without a topic is left from an earlier descriptor of this number.
        if (each->topic < 0 || !(for_all || each->topic == record.wd)) continue;
        static_cast<file_state*>(each)->changes_.fetch_or(changes, std::memory_order_relaxed);
      }
    }
  }

  bool has_news(short /*ready*/) noexcept override {
    return changes_.load(std::memory_order_relaxed) != 0;
  }

  std::optional<std::uint64_t> collect() noexcept override {
    std::uint64_t changes = changes_.exchange(0, std::memory_order_relaxed);
    if (struct stat status{}; file_ && ::fstat(file_.get(), &status) == 0) {
      if ((changes & event::written) != 0 &&
          std::exchange(size_, status.st_size) < status.st_size) {
        changes |= event::extended;
      }
      if ((changes & event::attributes) != 0 && status.st_nlink == 0) changes |= event::deleted;
    }
    if ((changes & event::deleted) != 0 && std::exchange(deleted_, true))
      changes &= ~event::deleted;
    changes &= wanted_;
    return changes != 0 ? std::optional(changes) : std::nullopt;
  }

 private:
  using event = io::file_event;

  static constexpr std::uint32_t entry_changes = IN_CREATE | IN_DELETE | IN_MOVE;
  static constexpr std::uint32_t subscription =
      entry_changes | IN_MODIFY | IN_ATTRIB | IN_MOVE_SELF | IN_DELETE_SELF;

  static std::uint64_t translate(std::uint32_t mask, bool about_entry) noexcept {
    const auto when = [mask](std::uint32_t bits, std::uint64_t change) {
      return (mask & bits) != 0 ? change : 0;
    };
    if (about_entry) return when(entry_changes, event::written);
    return when(IN_MODIFY | IN_Q_OVERFLOW, event::written) |
           when(IN_ATTRIB | IN_Q_OVERFLOW, event::attributes) | when(IN_MOVE_SELF, event::renamed) |
           when(IN_DELETE_SELF | IN_UNMOUNT, event::deleted);
  }

  const std::string path_;
  const std::uint64_t wanted_;
  owned_descriptor file_;
  off_t size_ = 0;
  bool deleted_ = false;
  std::atomic<std::uint64_t> changes_{0};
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
