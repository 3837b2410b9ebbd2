#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <random>
#include <span>
#include <thread>

#include "io/fixtures.hpp"
#include "support/allocations.hpp"

namespace {
namespace data_test {

unsigned height_of(const io::data& bytes) {
  return bytes.empty() ? 0 : arc::detail::data_access::tree(bytes)->height;
}

TEST_CASE("data is made from any sequence of bytes") {
  const std::string text = "abc";
  const std::vector<unsigned char> vector{'a', 'b', 'c'};
  const std::array<std::byte, 3> array{std::byte{'a'}, std::byte{'b'}, std::byte{'c'}};
  const io::data all[] = {"abc",
                          text.c_str(),
                          text,
                          std::string_view(text),
                          std::string(text),
                          vector,
                          std::vector<char>{'a', 'b', 'c'},
                          array,
                          std::span(array),
                          std::as_bytes(std::span(text)),
                          {text.data(), 3},
                          io::data{"abcdef", 3U}};
  for (const io::data& each : all) CHECK(each.to_string() == "abc");
  const std::string longer = fixtures::pattern(300);
  for (std::size_t size = 0; size <= longer.size(); ++size) {
    CHECK(io::data(longer.data(), size).to_string() == longer.substr(0, size));
  }
  CHECK(io::data{}.empty());
  CHECK(io::data{""}.regions().empty());
  CHECK(io::data{nullptr, 0}.empty());
  CHECK(io::data{std::string("a\0b", 3)}.size() == 3);
}

TEST_CASE("data copies what it borrows, and takes over what it is given") {
  std::string text(100, 'x');
  const io::data copied = text;
  text[0] = 'y';
  CHECK(copied.to_string() == std::string(100, 'x'));
  const void* address = text.data();
  CHECK(io::data(std::move(text)).regions().front().data() == address);
  std::vector<std::byte> bytes(100);
  address = bytes.data();
  CHECK(io::data(std::move(bytes)).regions().front().data() == address);
}

TEST_CASE("foreign memory is shared, and released once after its last use") {
  char memory[] = "0123456789";
  int released = 0;
  io::data part;
  {
    const io::data whole{memory, 10, [&](char* first, std::size_t size) {
                           CHECK(static_cast<void*>(first) == memory);
                           CHECK(size == 10);
                           ++released;
                         }};
    part = ("<" + whole + ">").subrange(3, 4).subrange(1, 2);
  }
  CHECK(static_cast<const void*>(part.regions()[0].data()) == memory + 3);
  CHECK(released == 0);
  part = (part + "tail").subrange(2);
  CHECK(released == 1);

  CHECK(io::data(memory, 0, [&] { ++released; }).empty());
  CHECK(released == 2);
  CHECK(io::data(::strdup("freed"), 5, std::free) == "freed");
  CHECK(io::data(memory, 2, [owner = std::make_unique<int>()](const void*) {}) == "01");
}

TEST_CASE("foreign memory is released if there is no memory to wrap it") {
  int released = 0;
  const auto deleter = [&released, ballast = std::array<char, 4096>{}] {
    released += 1 + ballast[0];
  };
  {
    const support::fail_allocation failure{0};
    CHECK_THROWS_AS(io::data("x", 1, deleter), std::bad_alloc);
  }
  CHECK(released == 1);
}

TEST_CASE("subrange clamps to the data") {
  const io::data bytes = io::data("hello ") + "world";
  CHECK(bytes.subrange(4, 3) == "o w");
  CHECK(bytes.subrange(6) == "world");
  CHECK(bytes.subrange(short{6}, SIZE_MAX) == "world");
  CHECK(bytes.subrange(11, 1).empty());
  CHECK(bytes.subrange(SIZE_MAX, SIZE_MAX).empty());
  CHECK(bytes.subrange(3, 0).empty());
}

TEST_CASE("regions are walked by a loop or a callback") {
  const auto make = [] { return io::data("a") + "" + "bc" + "def"; };
  std::string seen;
  for (const auto& each : make().regions()) seen.append(each).append("|");
  CHECK(seen == "a|bc|def|");
  CHECK(make().regions().size() == 3);
  CHECK(make().regions().back().view() == "def");
  std::size_t total = 0;
  make().regions([&](std::span<const std::byte> each) { total += each.size(); });
  CHECK(total == 6);
  make().regions([&](std::string_view each) { return (seen = each) != "bc"; });
  CHECK(seen == "bc");
  static_assert(std::forward_iterator<io::region_range::iterator>);
}

TEST_CASE("contiguous copies only several regions, and only once") {
  const io::data single = "single";
  CHECK(single.contiguous().data() == single.regions().front().data());
  const io::data joined = single + "+more";
  const std::span<const std::byte> bytes = joined.contiguous();
  const std::string_view text = joined.contiguous();
  CHECK(text == "single+more");
  CHECK(bytes.data() == joined.contiguous().data());
  CHECK(joined.regions().size() == 2);
  const io::data flat = joined.contiguous();
  CHECK(flat.regions().size() == 1);
  CHECK((joined.contiguous() == text));
  CHECK(io::data{}.contiguous().view().empty());
}

TEST_CASE("a block may return a view of the data that it has captured") {
  const arc::Block<std::string_view()> text = [joined = io::data("one") + io::data("two")] {
    return joined.contiguous();
  };
  CHECK(text() == "onetwo");
}

TEST_CASE("threads that flatten one data at once get the same copy") {
  for (int round = 0; round < 50; ++round) {
    const io::data joined = io::data(std::string(20'000, 'a')) + "b";
    const std::byte* theirs = nullptr;
    std::thread other{[&] { theirs = joined.contiguous().data(); }};
    const std::byte* ours = joined.contiguous().data();
    other.join();
    CHECK(ours == theirs);
  }
}

TEST_CASE("data compares by content") {
  const io::data split = io::data("ab") + "cd";
  CHECK(split == io::data("a") + "bcd");
  CHECK(split != io::data("abce"));
  CHECK(split != "abc");
  CHECK(std::string("abcd") == split);
  CHECK(split < io::data("abcda"));
  CHECK(split < io::data("\xff"));
  CHECK(split > io::data{});
}

TEST_CASE("a size that would overflow is refused") {
  io::data huge = "x";
  while (huge.size() <= SIZE_MAX / 2) huge += huge;
  CHECK_THROWS_AS(huge += huge, std::length_error);
  CHECK(huge.subrange(huge.size() / 3, 3) == "xxx");
}

TEST_CASE("data agrees with std::string through random joins and cuts") {
  const unsigned seed = std::random_device{}();
  INFO("seed ", seed);
  std::mt19937 random{seed};
  const auto below = [&](std::size_t limit) { return random() % limit; };
  std::vector<std::pair<io::data, std::string>> pool(12);
  for (int step = 0; step < 6000; ++step) {
    auto [bytes, text] = pool[below(pool.size())];
    const auto& other = pool[below(pool.size())];
    const std::size_t choice = text.size() > 1500 ? 0 : below(4);
    if (choice == 0) {
      const std::size_t first = below(text.size() / 2 + 1);
      const std::size_t length = below(text.size() + 2);
      bytes = bytes.subrange(first, length);
      text = text.substr(first, length);
    } else if (choice == 1) {
      bytes += other.first;
      text += other.second;
    } else {
      for (std::size_t count = below(12); count != 0; --count) {
        const std::string piece(below(4), static_cast<char>(random()));
        bytes = choice == 2 ? bytes + piece : piece + bytes;
        text.insert(choice == 2 ? text.size() : 0, piece);
      }
    }
    REQUIRE(bytes == text);
    REQUIRE((bytes < other.first) == (text < other.second));
    REQUIRE(height_of(bytes) <= 3 * std::bit_width(bytes.regions().size()));
    if (step % 16 == 0) REQUIRE(bytes.contiguous().view() == text);
    pool[below(pool.size())] = {bytes, text};
  }
}

TEST_CASE("growing at either end costs a constant, also when every version is kept") {
  constexpr std::size_t count = 30'000;
  const io::data piece = "x";
  for (const std::size_t prepend_every : {count + 1, std::size_t{1}, std::size_t{2}}) {
    std::vector<io::data> versions(1);
    versions.reserve(count + 1);
    const support::allocation_counter counter;
    for (std::size_t each = 1; each <= count; ++each) {
      versions.push_back(each % prepend_every == 0 ? piece + versions.back()
                                                   : versions.back() + piece);
    }
    CHECK(counter.count() <= 4 * count);
    CHECK(height_of(versions.back()) <= 32);
    CHECK(versions[count / 2].size() == count / 2);

    const support::allocation_counter cutting;
    CHECK(versions.back().subrange(1, count - 2).size() == count - 2);
    CHECK(cutting.count() <= 200);
  }
}

TEST_CASE("a rope of a million regions is read and destroyed") {
  io::data thousand;
  for (int each = 0; each < 1000; ++each) thousand += std::string(1, static_cast<char>(each));
  io::data million;
  for (int each = 0; each < 1000; ++each) million += thousand;
  CHECK(million.regions().size() == 1'000'000);
  CHECK(height_of(million) <= 40);
  CHECK(million.contiguous().view().substr(999'000) == thousand.to_string());
}

TEST_CASE("data made from an array of char does not read past it") {
  const struct {
    char tag[2];
    char rest[4];
  } record{{'a', 'b'}, "cde"};
  CHECK(io::data(record.tag).size() == 2);
  CHECK((io::data("ab") == record.tag));
  CHECK(io::data(record.rest).size() == 3);
}

}  // namespace data_test
}  // namespace
