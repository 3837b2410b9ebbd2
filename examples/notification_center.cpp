// NSNotificationCenter with blocks. An observer is registered for as long as its token lives, so
// there is no removeObserver: to forget, and the center keeps nothing alive.
#include <blockarc/blockarc.hpp>

#include <iostream>
#include <optional>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

namespace arc = blockarc;
namespace dispatch = blockarc::dispatch;

namespace {

struct Notification {
  std::string name;
  arc::id sender;
  std::string info;
};

class NotificationCenter : public arc::object {
 public:
  using Handler = arc::Block<void(const Notification&)>;

  struct Filter {
    arc::id sender = nullptr;                // Null for any. It is not kept alive.
    std::optional<dispatch::queue> queue{};  // None for the thread that posts.
  };

  /// Returns the token.
  [[nodiscard]] arc::id observe(const std::string& name, const Filter& filter, Handler handler) {
    const auto observer = arc::make<Observer>(filter, std::move(handler));
    observers_of(name).insert(observer);
    return observer;
  }

  /// Handlers run in order of registration, and may post, observe, or drop their tokens.
  void post(const Notification& note) {
    // This loop owns no observer but the current one, so dropping a token takes effect at once.
    const auto snapshot = [&] {
      const auto members = observers_of(note.name).lock();
      return std::vector<arc::weak<Observer>>(members.begin(), members.end());
    };
    for (const arc::weak<Observer>& each : snapshot()) arc::send(each, &Observer::receive, note);
  }

 private:
  class Observer : public arc::object {
   public:
    Observer(const Filter& filter, Handler handler)
        : any_sender_(!filter.sender),
          sender_(filter.sender),
          queue_(filter.queue),
          handler_(std::move(handler)) {}

    void receive(const Notification& note) {
      if (!any_sender_ && (!note.sender || sender_ != note.sender)) return;
      if (!queue_) return handler_(note);
      queue_->async(arc::weakify(this, [note](const Observer& self) { self.handler_(note); }));
    }

   private:
    const bool any_sender_;
    const arc::weak<arc::object> sender_;
    const std::optional<dispatch::queue> queue_;
    const Handler handler_;
  };

  // The sets lock themselves, and an unordered_map never moves its elements.
  arc::weak_set<Observer>& observers_of(const std::string& name) {
    const arc::synchronized lock{this};
    return observers_[name];
  }

  std::unordered_map<std::string, arc::weak_set<Observer>> observers_;
};

struct Document : arc::object {};

/// Shows the saves of one document, on the main queue, for as long as it lives.
class StatusBar : public arc::object {
 public:
  StatusBar(NotificationCenter& center, const arc::strong<Document>& document, std::string& screen)
      : screen_(screen),
        token_(center.observe("saved", {document, dispatch::queue::main()},
                              arc::weakify(this, &StatusBar::show))) {}

 private:
  void show(const Notification& note) { screen_ += note.info + ' '; }

  std::string& screen_;
  const arc::id token_;
};

}  // namespace

int main() {
  const auto center = arc::make<NotificationCenter>();
  const auto letter = arc::make<Document>();
  const auto budget = arc::make<Document>();

  std::string log;
  std::string screen;
  const arc::id logger = center->observe("saved", {}, [&](auto& note) { log += note.info + ' '; });
  auto bar = arc::make<StatusBar>(*center, letter, screen);

  int first_saves = 0;
  arc::id once;
  once = center->observe("saved", {}, [&](const Notification& /*note*/) {
    ++first_saves;
    once = nullptr;
  });

  const auto save = [&](const arc::strong<Document>& document, const std::string& info) {
    dispatch::queue::global().submit([&] { center->post({"saved", document, info}); }).get();
  };
  save(letter, "letter-1");
  save(budget, "budget-1");
  dispatch::drain_main();

  save(letter, "letter-2");
  bar = nullptr;  // That notification is on its way to the main queue, and is not delivered.
  dispatch::drain_main();

  std::cout << "log: " << log << "\nstatus bar: " << screen << "\nfirst saves: " << first_saves
            << '\n';
  return log == "letter-1 budget-1 letter-2 " && screen == "letter-1 " && first_saves == 1 ? 0 : 1;
}
