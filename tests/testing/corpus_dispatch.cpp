// Planted bugs in code that uses only the library.
#include "testing/corpus.hpp"

#include <optional>
#include <vector>

namespace {
namespace corpus_dispatch {

using namespace corpus;

struct Account : arc::object {
  int balance() {
    const arc::synchronized lock{this};
    return cents;
  }
  void set_balance(int value) {
    const arc::synchronized lock{this};
    cents = value;
  }
  int cents = 0;
};

struct View : arc::object {
  int draws = 0;
};

TEST_SUITE("corpus" * doctest::skip(probes::one_stack)) {
  TEST_CASE("a deposit is lost between two synchronized accessors") {
    check_pair([](scheduler& clock, bool fixed) {
      const auto account = arc::make<Account>();
      const job deposit = [=] {
        const arc::synchronized whole{fixed ? account : nullptr};
        account->set_balance(account->balance() + 10);
      };
      in_background(deposit, 2);
      clock.run_until_idle();
      return account->balance() == 20;
    });
  }

  TEST_CASE("transfers lock two accounts in opposite orders") {
    const program transfers = [](scheduler& /*clock*/, bool fixed) {
      const arc::strong<Account> accounts[] = {arc::make<Account>(), arc::make<Account>()};
      for (const int from : {0, 1}) {
        in_background([=] {
          const arc::synchronized first{accounts[fixed ? 0 : from]};
          const arc::synchronized second{accounts[fixed ? 1 : 1 - from]};
          accounts[from]->cents -= 5;
          accounts[1 - from]->cents += 5;
        });
      }
      return true;
    };
    check_pair(transfers, deadlock);
  }

  TEST_CASE("a copy-on-write list loses an observer") {
    check_pair([](scheduler& clock, bool fixed) {
      using list = std::vector<int>;
      arc::atomic_strong<list> observers = arc::make<list>();
      const job add = [&] {
        for (arc::strong<list> seen = observers.load();;) {
          const auto longer = arc::make<list>(*seen);
          longer->push_back(1);
          if (!fixed) return observers.store(longer);
          if (observers.compare_exchange_strong(seen, longer)) return;
        }
      };
      in_background(add, 3);
      clock.run_until_idle();
      return observers->size() == 3;
    });
  }

  TEST_CASE("a lazy property is made twice") {
    check_pair([](scheduler& clock, bool fixed) {
      arc::atomic_strong<View> shared;
      dispatch::once_flag flag;
      const job create = [&] { shared = arc::make<View>(); };
      const job draw = [&] {
        if (fixed) dispatch::once(flag, create);
        if (!shared) create();
        ++shared->draws;
      };
      in_background(draw, 2);
      clock.run_until_idle();
      return shared->draws == 2;
    });
  }

  TEST_CASE("an object is published before it is filled in") {
    check_pair([](scheduler& clock, bool fixed) {
      arc::atomic_strong<int> port;
      bool complete = true;
      in_background([&] {
        const auto fresh = arc::make<int>(fixed ? 80 : 0);
        port = fresh;
        *fresh = 80;
      });
      in_background([&] {
        if (const auto seen = port.load()) complete = *seen == 80;
      });
      clock.run_until_idle();
      return complete;
    });
  }

  TEST_CASE("a background task becomes the last owner of a view") {
    check_pair([](scheduler& clock, bool fixed) {
      struct Window : arc::object {
        explicit Window(bool& verdict) : died_on_main(verdict) {}
        ~Window() override { died_on_main = queue::main().is_current(); }
        bool& died_on_main;
      };
      bool died_on_main = false;
      auto window = arc::make<Window>(died_on_main);
      if (fixed) dispatch::destroy_on(window, queue::main());
      in_background([seen = arc::weak(window)] { static_cast<void>(seen.lock()); });
      queue::main().async([&] { window = nullptr; });
      clock.run_until_idle();
      return died_on_main;
    });
  }

  TEST_CASE("a delegate dies between two weak loads") {
    check_pair([](scheduler& clock, bool fixed) {
      auto owner = arc::make<View>();
      const arc::weak<View> delegate = owner;
      int open_updates = 0;
      in_background([&] {
        const auto held = fixed ? delegate.lock() : nullptr;
        if (fixed && !held) return;
        if (delegate.lock()) ++open_updates;
        if (delegate.lock()) --open_updates;
      });
      queue::main().async(job([&] { owner.reset(); }));
      clock.run_until_idle();
      return open_updates == 0;
    });
  }

  TEST_CASE("a weak reference is tested, and the object is then used without it") {
    check_pair([](scheduler& clock, bool fixed) {
      auto owner = arc::make<View>();
      const arc::weak<View> watched = owner;
      bool gone = false;
      bool used_when_gone = false;
      in_background([&] {
        const auto held = fixed ? watched.lock() : nullptr;
        if (fixed ? bool(held) : !watched.expired()) used_when_gone = gone;
      });
      in_background([&] {
        const bool last = arc::retain_count(owner) == 1;
        owner.reset();
        gone = last;
      });
      clock.run_until_idle();
      return !used_when_gone;
    });
  }

  TEST_CASE("an error path forgets to leave the group") {
    probes::group_janitor janitor;
    const program downloads = [&](scheduler& /*clock*/, bool fixed) {
      const dispatch::group all = janitor.make_group();
      for (const int status : {200, 404}) {
        all.enter();
        in_background([=] {
          if (status == 200 || fixed) all.leave();
        });
      }
      all.notify(queue::main(), job([] {}));
      return true;
    };
    check_pair(downloads, "the notify at corpus_dispatch.cpp:");
  }

  TEST_CASE("a group is entered only inside the task") {
    check_pair([](scheduler& clock, bool fixed) {
      const dispatch::group all;
      int loaded = 0;
      int reported = 0;
      for (int part = 0; part < 2; ++part) {
        if (fixed) all.enter();
        in_background([&] {
          if (!fixed) all.enter();
          ++loaded;
          all.leave();
        });
      }
      all.notify(queue::main(), job([&] { reported = loaded; }));
      clock.run_until_idle();
      return reported == 2;
    });
  }

  TEST_CASE("a cache checks and fills in two syncs") {
    check_pair([](scheduler& clock, bool fixed) {
      const queue guard = queue::serial("cache");
      bool cached = false;
      int fetches = 0;
      const job fill = [&] { fetches += fixed && cached ? 0 : 1, cached = true; };
      const job get = [&] {
        if (!guard.sync([&] { return cached; })) guard.sync(fill);
      };
      in_background(get, 2);
      clock.run_until_idle();
      return fetches == 1;
    });
  }

  TEST_CASE("a write to a concurrent queue is not a barrier") {
    check_pair([](scheduler& /*clock*/, bool fixed) {
      const queue store = queue::concurrent("store");
      const arc::byref<int> value = 0;
      const job write = [value] { value = 1; };
      fixed ? store.barrier_async(write) : store.async(write);
      return store.sync([&] { return *value; }) == 1;
    });
  }

  TEST_CASE("a database and its cache sync onto each other") {
    const program layers = [](scheduler& clock, bool fixed) {
      const queue database = queue::serial("database");
      const queue cache = queue::serial("cache");
      const job nothing = [] {};
      cache.async(job([=] { database.sync(nothing); }));
      database.async(job([=] { fixed ? cache.async(nothing) : cache.sync(nothing); }));
      clock.run_until_idle();
      return true;
    };
    check_pair(layers, deadlock);
  }

  TEST_CASE("a listener is called under the lock, and syncs onto a queue that wants it") {
    const program listener = [](scheduler& /*clock*/, bool fixed) {
      const auto model = arc::make<Account>();
      const queue display = queue::serial("display");
      display.async(job([=] { model->balance(); }));
      in_background([=] {
        std::optional<arc::synchronized> lock{model};
        model->cents = 1;
        if (fixed) lock.reset();
        display.sync(job([] {}));
      });
      return true;
    };
    check_pair(listener, deadlock);
  }

  TEST_CASE("a cancelled job does not give its slot back") {
    const program limiter = [](scheduler& /*clock*/, bool fixed) {
      const dispatch::semaphore free_places{1};
      const arc::byref<bool> cancelled = false;
      const job work = [=] {
        free_places.wait();
        if (!*cancelled || fixed) free_places.signal();
      };
      in_background(work, 2);
      in_background([=] { cancelled = true; });
      return true;
    };
    check_pair(limiter, deadlock);
  }

  TEST_CASE("a semaphore is signalled before the result is stored") {
    check_pair([](scheduler& /*clock*/, bool fixed) {
      const auto result = arc::make<Account>();
      const dispatch::semaphore done;
      in_background([=] {
        if (!fixed) done.signal();
        result->set_balance(7);
        if (fixed) done.signal();
      });
      done.wait();
      return result->balance() == 7;
    });
  }

  TEST_CASE("progress is numbered under the lock, and posted after it") {
    check_pair([](scheduler& clock, bool fixed) {
      const auto counter = arc::make<Account>();
      int shown = 0;
      const job step = [&] {
        std::optional<arc::synchronized> lock{counter};
        const int done = ++counter->cents;
        if (!fixed) lock.reset();
        queue::main().async(job([&shown, done] { shown = done; }));
      };
      in_background(step, 3);
      clock.run_until_idle();
      return shown == 3;
    });
  }

  TEST_CASE("a promise calls nobody who subscribes while it is being resolved") {
    check_pair([](scheduler& clock, bool fixed) {
      const auto state = arc::make<Account>();
      job subscriber;
      int calls = 0;
      in_background([&] {
        const arc::synchronized whole{fixed ? state : nullptr};
        if (state->balance() != 0) return void(++calls);
        const arc::synchronized lock{state};
        subscriber = [&] { ++calls; };
      });
      in_background([&] {
        const arc::synchronized lock{state};
        state->cents = 1;
        if (subscriber) subscriber();
      });
      clock.run_until_idle();
      return calls == 1;
    });
  }

  TEST_CASE("two pauses race, and one resume leaves the queue suspended") {
    check_pair([](scheduler& clock, bool fixed) {
      const queue uploads = queue::serial("uploads");
      const auto paused = arc::make<Account>();
      const job pause = [=] {
        const arc::synchronized whole{fixed ? paused : nullptr};
        if (paused->balance() == 0) uploads.suspend(), paused->set_balance(1);
      };
      in_background(pause, 2);
      clock.run_until_idle();
      uploads.resume();
      const arc::byref<bool> sent = false;
      uploads.async(job([sent] { sent = true; }));
      clock.run_until_idle();
      return *sent;
    });
  }

  TEST_CASE("the indices of an apply share a total") {
    check_pair([](scheduler& /*clock*/, bool fixed) {
      int total = 0;
      int parts[4] = {};
      queue::global().apply(4, [&](std::size_t index) {
        int& sum = fixed ? parts[index] : total;
        const int seen = sum;
        testing::yield();
        sum = seen + 1;
      });
      return total + parts[0] + parts[1] + parts[2] + parts[3] == 4;
    });
  }
}

}  // namespace corpus_dispatch
}  // namespace
