// Data objects, as libdispatch's manual describes them.
#include "gcd/api.hpp"

#include <cstdlib>

namespace {
namespace data_test {

dispatch_data_t three_regions() {
  OWNED(first, data_of("ab"));
  OWNED(second, data_of("cde"));
  OWNED(both, dispatch_data_create_concat(first, second));
  return dispatch_data_create_concat(both, first);
}

TEST_CASE("whatever is empty is the one empty data") {
  OWNED(data, three_regions());
  CHECK(dispatch_data_get_size(dispatch_data_empty) == 0);
  CHECK(data_of("") == dispatch_data_empty);
  CHECK(dispatch_data_create_subrange(data, 7, 1) == dispatch_data_empty);
  CHECK(dispatch_data_create_subrange(data, 1, 0) == dispatch_data_empty);
  CHECK(dispatch_data_create_concat(dispatch_data_empty, dispatch_data_empty) ==
        dispatch_data_empty);
  dispatch_release(dispatch_data_empty);
  CHECK(text_of(dispatch_data_empty).empty());
  CHECK(dispatch_data_apply(
      dispatch_data_empty, BLOCK(dispatch_data_t, size_t, const void*, size_t) { return false; }));
}

TEST_CASE("data is joined, cut and mapped") {
  OWNED(data, three_regions());
  OWNED(middle, dispatch_data_create_subrange(data, 1, 5));
  OWNED(rest, dispatch_data_create_subrange(data, 4, SIZE_MAX));
  OWNED(same, dispatch_data_create_concat(dispatch_data_empty, data));
  OWNED(map, dispatch_data_create_map(data, nullptr, nullptr));
  CHECK(dispatch_data_get_size(data) == 7);
  CHECK(text_of(middle) == "bcdea");
  CHECK(text_of(rest) == "eab");
  CHECK(text_of(same) == "abcdeab");
  CHECK(text_of(map) == "abcdeab");
}

TEST_CASE("apply walks the regions until it is told to stop, and copy_region finds one") {
  OWNED(data, three_regions());
  SHARED(log, std::string);
  const dispatch_data_applier_t applier =
      BLOCK(dispatch_data_t region, size_t offset, const void* bytes, size_t size) {
    CHECK(text_of(region) == std::string(static_cast<const char*>(bytes), size));
    *log += std::to_string(offset) + text_of(region);
    return log->size() < 12;
  };
  CHECK(dispatch_data_apply(data, applier));
  CHECK(*log == "0ab2cde5ab");
  CHECK_FALSE(dispatch_data_apply(data, applier));
  CHECK(*log == "0ab2cde5ab0ab");

  std::string found;
  for (size_t location = 0; location <= 7; ++location) {
    size_t offset = 99;
    OWNED(region, dispatch_data_copy_region(data, location, &offset));
    found += std::to_string(offset) + text_of(region);
  }
  CHECK(found == "0ab0ab2cde2cde2cde5ab5ab7");
}

TEST_CASE("a destructor runs on its queue after the last use of the bytes") {
  static const char bytes[] = "shared";
  OWNED(queue, dispatch_queue_create("destructor", nullptr));
  OWNED(done, dispatch_semaphore_create(0));
  const dispatch_block_t destructor = BLOCK {
    dispatch_assert_queue(queue);
    dispatch_semaphore_signal(done);
  };
  auto* const whole = dispatch_data_create(bytes, 6, queue, destructor);
  auto* const part = dispatch_data_create_subrange(whole, 2, 2);
  dispatch_release(whole);
  const void* first = nullptr;
  dispatch_release(dispatch_data_create_map(part, &first, nullptr));
  CHECK(first == static_cast<const void*>(bytes + 2));
  flush(queue);
  CHECK(dispatch_semaphore_wait(done, DISPATCH_TIME_NOW) != 0);
  dispatch_release(part);
  await(done);
  CHECK(dispatch_data_create(bytes, 0, queue, destructor) == dispatch_data_empty);
  await(done);
}

TEST_CASE("the default destructor copies, and the free destructor adopts") {
  auto* const buffer = static_cast<char*>(std::calloc(3, 1));
  OWNED(copy, dispatch_data_create(buffer, 3, nullptr, DISPATCH_DATA_DESTRUCTOR_DEFAULT));
  memset(buffer, 'x', 3);
  const dispatch_block_t destructor = DISPATCH_DATA_DESTRUCTOR_FREE;
  OWNED(adopted, dispatch_data_create(buffer, 3, nullptr, destructor));
  const void* first = nullptr;
  OWNED(map, dispatch_data_create_map(adopted, &first, nullptr));
  CHECK(first == static_cast<void*>(buffer));
  CHECK(text_of(copy) == std::string(3, '\0'));
}

}  // namespace data_test
}  // namespace
