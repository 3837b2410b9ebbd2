// NSOperationQueue: operations with dependencies and cancellation, of which at most `width` run at
// once. One that waits, for a dependency or for its turn, holds no thread.
#include <blockarc/blockarc.hpp>

#include <algorithm>
#include <iostream>
#include <mutex>
#include <string>
#include <utility>

namespace arc = blockarc;
namespace dispatch = blockarc::dispatch;

namespace {

class Operation : public arc::object {
 public:
  using Body = arc::Block<void(const Operation& self)>;

  static arc::strong<Operation> create(Body body) { return arc::make<Operation>(std::move(body)); }

  /// This will not start before `other` has finished or been cancelled. Call it before add().
  void add_dependency(const arc::strong<Operation>& other) {
    other->work_.notify(dispatch::queue::global(), [pending = dependencies_.token()] {});
  }

  /// If the operation has not started, it never will. If it has, it can ask is_cancelled().
  void cancel() { work_.cancel(); }
  [[nodiscard]] bool is_cancelled() const { return work_.is_cancelled(); }

 private:
  friend arc::access;
  friend class OperationQueue;

  // The item is a member, so a strong `this` would be a cycle. The queue keeps the operation alive.
  explicit Operation(Body body) : work_(arc::weakify(this, std::move(body))) {}

  const dispatch::work_item work_;
  const dispatch::group dependencies_;
};

class OperationQueue {
 public:
  explicit OperationQueue(unsigned width)
      : queue_(dispatch::queue::limited("example.operations", width)) {}

  /// Throws usage_error if the operation has been added before.
  void add(const arc::strong<Operation>& operation) {
    operation->dependencies_.notify(queue_, operation->work_);
    operation->work_.notify(dispatch::queue::global(), [operation, entry = unfinished_.token()] {});
    operations_.insert(operation);
  }

  void cancel_all() {
    for (const auto& each : operations_.lock()) each->cancel();
  }

  void wait_until_finished() const { unfinished_.wait(); }

 private:
  const dispatch::queue queue_;
  const dispatch::group unfinished_;
  arc::weak_set<Operation> operations_;
};

/// Which operations ran, and how many at once.
class Log {
 public:
  void begin() {
    const std::lock_guard lock{mutex_};
    peak = std::max(peak, ++running_);
  }

  void end(char name) {
    const std::lock_guard lock{mutex_};
    --running_;
    finished += name;
  }

  int peak = 0;
  std::string finished;

 private:
  std::mutex mutex_;
  int running_ = 0;
};

}  // namespace

int main() {
  OperationQueue operations{2};
  Log log;
  const dispatch::semaphore started;
  const dispatch::semaphore network;
  const auto step = [&](char name) {
    return Operation::create([&log, name](const Operation& /*self*/) {
      log.begin();
      log.end(name);
    });
  };

  // Five downloads, then a merge, then a preview and an upload. They are added in the wrong order.
  const auto merge = step('m');
  const auto preview = step('p');
  const auto upload = step('u');
  preview->add_dependency(merge);
  upload->add_dependency(merge);
  upload->add_dependency(preview);
  operations.add(upload);
  operations.add(preview);
  for (int i = 0; i < 5; ++i) {
    const auto download = Operation::create([&, started, network](const Operation& /*self*/) {
      log.begin();
      started.signal();
      network.wait();
      log.end('d');
    });
    merge->add_dependency(download);
    operations.add(download);
  }
  operations.add(merge);

  started.wait();
  started.wait();
  preview->cancel();  // The upload goes ahead without it.
  for (int i = 0; i < 5; ++i) network.signal();
  operations.wait_until_finished();

  // cancel_all() reaches an operation that is running, and one that waits for it.
  const dispatch::semaphore indexing;
  const auto index = Operation::create([&, indexing, network](const Operation& self) {
    log.begin();
    indexing.signal();
    network.wait();
    log.end(self.is_cancelled() ? '!' : 'i');
  });
  const auto search = step('s');
  search->add_dependency(index);
  operations.add(index);
  operations.add(search);
  indexing.wait();
  operations.cancel_all();
  network.signal();
  operations.wait_until_finished();

  std::cout << "finished: " << log.finished << "\nmost at once: " << log.peak << '\n';
  return log.finished == "dddddmu!" && log.peak == 2 ? 0 : 1;
}
