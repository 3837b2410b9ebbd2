// The dispatch rows that are small whole programs, written once for every side.
#pragma once

#include <chrono>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <future>
#include <utility>
#include <vector>

#include "harness/harness.hpp"
#include "workloads/dispatch.hpp"

namespace bench {

/// Out of line, so that every side runs the same code for the leaves; and at the start of a page,
/// since its place alone can change its time by a third.
[[gnu::noinline, gnu::aligned(4096)]] inline std::size_t plain_fib(std::size_t n) {
  escape(nullptr);
  return n < 2 ? n : plain_fib(n - 1) + plain_fib(n - 2);
}

enum class ending { join, wait };

template <dispatch_side Side, ending How>
std::size_t forking_fib(std::size_t n) {
  if (n <= 16) return plain_fib(n);
  const typename Side::group group;
  std::size_t first = n - 1;
  group.async(Side::queue::global(), [&first] { first = forking_fib<Side, How>(first); });
  const std::size_t second = forking_fib<Side, How>(n - 2);
  if constexpr (How == ending::join) {
    Side::join(group);
  } else {
    group.wait();
  }
  return first + second;
}

template <dispatch_side Side, ending How>
double fork_join(std::size_t size) {
  const auto run = [](std::size_t n) {
    std::size_t expected = 0;
    for (std::size_t i = 0, next = 1; i < n; ++i) next += std::exchange(expected, next);
    check(forking_fib<Side, How>(n) == expected, "the Fibonacci number is right");
  };
  run(size - 10);
  return milliseconds([&] { run(size); });
}

/// The nodes are numbered in preorder, so a subtree is a range, which fits the captured word.
template <dispatch_side Side>
struct spawning_tree {
  static void spawn(std::uint32_t first, std::uint32_t count) {
    if (count == 0) return;
    current->group.async(Side::queue::global(), [first, count] {
      ++current->visits[first];
      spawn(first + 1, count / 2);
      spawn(first + 1 + count / 2, (count - 1) / 2);
    });
  }

  static inline spawning_tree* current = nullptr;
  std::vector<unsigned char> visits;
  typename Side::group group{};
};

template <dispatch_side Side>
double spawn_tree(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    spawning_tree<Side> tree{std::vector<unsigned char>(n)};
    spawning_tree<Side>::current = &tree;
    spawning_tree<Side>::spawn(0, static_cast<std::uint32_t>(n));
    tree.group.wait();
    check(tree.visits == std::vector<unsigned char>(n, 1), "every node is visited once");
  });
}

/// Runs `body` as a task on `queue`, and waits for it.
template <class Queue, std::invocable F>
void as_task(const Queue& queue, const F& body) {
  struct {
    const F* body;
    event done{};
  } call{&body};
  queue.async([&call] {
    (*call.body)();
    call.done.set();
  });
  call.done.wait();
}

/// The median microseconds until both halves are done: 200 if they overlap, 400 if they do not.
/// The rounds follow at once, since Linux may wake a thread on its waker's CPU after a pause.
template <dispatch_side Side>
double post_then_work(std::size_t size) {
  static constexpr std::chrono::microseconds half{200};
  const auto poster = Side::queue::serial("poster");
  const auto other = Side::queue::serial("other");
  struct {
    std::size_t ran = 0;
    event done;
  } posted;
  std::vector<double> took(size);
  as_task(poster, [&] {
    for (double& round : took) {
      const auto start = clock::now();
      other.async([&posted] {
        compute_for(half);
        ++posted.ran;
        posted.done.set();
      });
      compute_for(half);
      posted.done.wait();
      round = microseconds_since(start);
    }
  });
  check(posted.ran == size, "the posted half runs in every round");
  return percentile(took, 50);
}

/// An actor with a serial queue of its own. It gives a tenth of its range to each of ten children
/// and sends their sum to its parent, which deletes it.
template <dispatch_side Side>
struct summing_node {
  using queue = typename Side::queue;

  // Each `async` goes through a local handle, because its task may lead to the node's deletion
  // before the call returns.
  static void spawn(summing_node& parent, std::size_t first, std::size_t count) {
    const queue own = queue::serial("node");
    own.async([node = new summing_node{own, parent.own, &parent, first, count}] { node->start(); });
  }

  void start() {
    if (count == 1) {
      sum = first;
      report();
      return;
    }
    awaited = 10;
    for (std::size_t i = 0; i < 10; ++i) spawn(*this, first + i * (count / 10), count / 10);
  }

  void report() {
    if (parent == nullptr) {
      done->set();
      return;
    }
    const queue destination = std::move(above);
    destination.async([this] {
      summing_node& receiver = *parent;
      receiver.sum += sum;
      delete this;
      if (--receiver.awaited == 0) receiver.report();
    });
  }

  queue own;
  queue above;
  summing_node* parent = nullptr;
  std::size_t first = 0;
  std::size_t count = 0;
  std::size_t sum = 0;
  int awaited = 1;
  event* done = nullptr;
};

/// `leaves` is a power of ten.
template <dispatch_side Side>
double queue_tree(std::size_t leaves) {
  const auto run = [](std::size_t n) {
    const auto queue = Side::queue::serial("result");
    event done;
    summing_node<Side> result{.own = queue, .above = queue, .done = &done};
    summing_node<Side>::spawn(result, 0, n);
    done.wait();
    check(result.sum == sum_below(n), "every leaf is in the sum once");
  };
  run(leaves / 10);
  return milliseconds([&] { run(leaves); });
}

/// Has `service` double a number, and waits for the answer on a `std::future`.
template <class Queue>
void ask(const Queue& service, std::size_t number) {
  struct {
    std::size_t number;
    std::promise<std::size_t> answer{};
  } request{number};
  std::future<std::size_t> answer = request.answer.get_future();
  service.async([&request] {
    // The request is gone as soon as it is answered.
    std::promise<std::size_t>{std::move(request.answer)}.set_value(2 * request.number);
  });
  check(answer.get() == 2 * number, "the answer is to this request");
}

template <dispatch_side Side>
double ask_and_wait(std::size_t size) {
  const auto client = Side::queue::serial("client");
  const auto service = Side::queue::serial("service");
  return per_operation(size, [&](std::size_t n) {
    as_task(client, [&] {
      for (std::size_t i = 0; i < n; ++i) ask(service, i);
    });
  });
}

}  // namespace bench
