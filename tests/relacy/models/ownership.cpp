// Counting, and the last release against weak variables. arc/header.hpp has the argument.
#include "model.hpp"

#include <blockarc/arc.hpp>
#include <blockarc/collections/lazy_state.hpp>

#include <atomic>
#include <utility>

namespace models::ownership {

using blockarc::make;
using blockarc::strong;
using blockarc::weak;

/// Each thread writes a mark of its own, and the destructor writes them all.
struct thing : blockarc::object {
  ~thing() override {
    alive = false;
    for (int& each : marks) each = 0;
  }

  void use() {
    EXPECT(alive);
    ++marks[checker::current_thread()];
  }

  bool alive = true;
  int marks[checker::most_threads] = {};
};

/// Neighbours in memory share a stripe, whose lock would then order much of what they do.
strong<thing> make_thing() {
  ::operator delete(::operator new(choose(4) << 14));
  return make<thing>();
}

void use_and_drop(strong<thing> owner) {
  if (owner) owner->use();
}

MODEL(last_owner_destroys, 2000) {
  strong<thing> first = make_thing();
  strong<thing> second = first;
  strong<thing> third = first;
  together([&] { use_and_drop(std::move(first)); }, [&] { use_and_drop(std::move(second)); },
           [&] {
             use_and_drop(third);
             third.reset();
           });
}

MODEL(last_release_meets_weak_load, 6000) {
  strong<thing> first = make_thing();
  strong<thing> second = choose(2) == 0 ? first : nullptr;
  const weak<thing> observer = first;
  const auto load = [&] {
    strong<thing> loaded = observer.lock();
    if (!loaded) EXPECT(observer.expired() && !observer.lock());
    use_and_drop(std::move(loaded));
  };
  together([&] { use_and_drop(std::move(first)); }, [&] { use_and_drop(std::move(second)); }, load,
           load);
  EXPECT(observer.expired());
}

MODEL(weak_variable_forms_during_release, 3000) {
  strong<thing> first = make_thing();
  strong<thing> second = first;
  weak<thing> observer;
  together([&] { use_and_drop(std::move(first)); },
           [&] {
             observer = second;
             second.reset();
             use_and_drop(observer.lock());
           });
  EXPECT(observer.expired());
}

MODEL(weak_variable_is_freed_as_its_object_dies, 4000) {
  strong<thing> owner = make_thing();
  auto* const observer = new weak<thing>(owner);
  weak<thing> heir;
  together([&] { use_and_drop(std::move(owner)); },
           [&] {
             const unsigned way = choose(5);
             if (way == 3) {
               const strong<thing> other = make_thing();
               *observer = other;
             }
             if (way == 0) heir = *observer;
             if (way == 1) heir = std::move(*observer);
             if (way == 2) use_and_drop(weak<thing>(std::move(*observer)).lock());
             delete observer;
           });
  EXPECT(heir.expired());
}

MODEL(null_shows_what_came_before, 4000) {
  strong<thing> owner = make_thing();
  const strong<thing> other = make_thing();
  weak<thing> observer = owner;
  weak<thing> heir = choose(2) == 0 ? other : nullptr;
  int message = 0;
  together(
      [&] {
        message = 1;
        const unsigned way = choose(4);
        if (way == 0) owner.reset();
        if (way == 1) observer.reset();
        if (way == 2) heir = std::move(observer);
        if (way == 3) EXPECT(!weak<thing>(std::move(observer)).expired());
      },
      [&] {
        if (choose(2) == 0 ? observer.expired() : !observer.lock()) EXPECT(message == 1);
      });
}

MODEL(moved_null_shows_what_came_before, 1000) {
  strong<thing> owner = make_thing();
  weak<thing> observer = owner;
  int message = 0;
  together(
      [&] {
        message = 1;
        owner.reset();
      },
      [&] {
        weak<thing> heir;
        heir = std::move(observer);
        if (heir.expired()) EXPECT(message == 1);
      });
}

MODEL(stored_object_shows_what_came_before, 1000) {
  const strong<thing> before = choose(2) == 0 ? make_thing() : nullptr;
  const strong<thing> after = make_thing();
  weak<thing> observer = before;
  int message = 0;
  together(
      [&] {
        message = 1;
        observer = after;
      },
      [&] {
        if (observer == after) EXPECT(message == 1);
      });
}

MODEL(one_weak_variable_on_many_threads, 6000) {
  weak<thing> shared;
  const auto store = [&] {
    strong<thing> owner = make_thing();
    if (choose(2) == 0) {
      shared = owner;
    } else {
      shared = weak<thing>(owner);
    }
    if (choose(4) == 0) shared.reset();
    use_and_drop(std::move(owner));
  };
  together(store, store, [&] {
    use_and_drop(shared.lock());
    use_and_drop(weak<thing>(shared).lock());
  });
  EXPECT(shared.expired());
}

MODEL(collection_makes_one_state, 500) {
  detail::lazy_state<thing> state;
  const auto use = [&] { state.get_or_make().use(); };
  together(use, use);
}

MODEL(destructor_lends_its_object, 500) {
  struct lender : blockarc::object {
    explicit lender(std::atomic<lender*>& to) : loan(to) {}
    ~lender() override {
      detail::retain_object(this);
      loan.store(this, std::memory_order_release);
      // The only sign that the loan is over is the count itself.
      const auto& word = detail::header_of(this);
      spin_until([&] { return detail::header::count(word.load(std::memory_order_relaxed)) == 1; });
    }
    std::atomic<lender*>& loan;
  };
  std::atomic<lender*> loan{nullptr};
  together(
      [&] {
        if (choose(2) == 0) return make<lender>(loan).reset();
        lender* const unmade = ::new (::operator new(sizeof(lender))) lender{loan};
        unmade->~lender();
        ::operator delete(unmade);
      },
      [&] {
        spin_until([&] { return loan.load(std::memory_order_acquire) != nullptr; });
        detail::release_object(loan.load(std::memory_order_relaxed));
      });
}

}  // namespace models::ownership
