// The delegate pattern: a protocol, a weak delegate, an error out-parameter, and messages that are
// safe to send after the delegate has gone.
#include <blockarc/arc.hpp>

#include <iostream>
#include <string>
#include <utility>

namespace arc = blockarc;

namespace {

struct Error {
  std::string reason;
};

// A protocol derives from arc::object virtually, so that one class can adopt several.
struct DownloadDelegate : virtual arc::object {
  virtual void did_finish(const std::string& file) = 0;
  virtual void did_progress(int /*percent*/) {}  // An optional method has a default.
};

struct Describable : virtual arc::object {
  [[nodiscard]] virtual std::string description() const = 0;
};

struct Download : arc::object {
  // Weak, because the delegate usually owns the download.
  arc::weak<DownloadDelegate> delegate;

  bool fetch(const std::string& file, arc::autoreleasing<Error>* error) const {
    if (file.empty()) {
      if (error != nullptr) *error = arc::make<Error>("no file name");
      return false;
    }
    for (const int percent : {50, 100}) {
      arc::send(delegate, &DownloadDelegate::did_progress, percent);
    }
    arc::send(delegate, &DownloadDelegate::did_finish, file);
    return true;
  }
};

class Window : public DownloadDelegate, public Describable {
 public:
  explicit Window(std::string title) : title_(std::move(title)) {
    download_->delegate = arc::weak{this};
  }
  ~Window() override { std::cout << title_ << " closed\n"; }

  [[nodiscard]] arc::strong<Download> download() const { return download_; }

  void did_progress(int percent) override { std::cout << title_ << ": " << percent << "%\n"; }
  void did_finish(const std::string& file) override {
    std::cout << title_ << ": received " << file << '\n';
  }
  [[nodiscard]] std::string description() const override { return "the window " + title_; }

 private:
  std::string title_;
  arc::strong<Download> download_ = arc::make<Download>();
};

}  // namespace

int main() {
  const arc::autorelease_pool pool;
  auto window = arc::make<Window>("Inbox");
  const auto download = window->download();

  // cast is conformsToProtocol: and the conversion in one step.
  if (const auto describable = arc::cast<Describable>(download->delegate)) {
    std::cout << "the delegate is " << describable->description() << '\n';
  }
  download->fetch("report.pdf", nullptr);

  arc::strong<Error> error;
  const bool fetched = download->fetch("", arc::out(error));
  if (!fetched) std::cout << "failed: " << error->reason << '\n';

  window = nullptr;
  download->fetch("photo.jpg", nullptr);
  std::cout << "photo.jpg arrived with nobody to tell\n";
  return download->delegate.expired() ? 0 : 1;
}
