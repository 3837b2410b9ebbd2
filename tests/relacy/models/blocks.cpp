// A byref's move from the stack to the heap, while its captures come and go on other threads.
#include "model.hpp"

#include <blockarc/block.hpp>

#include <memory>

namespace models::blocks {

using variable = blockarc::byref<int>;

MODEL(captures_meet_a_promotion, 3000) {
  auto declared = std::make_unique<variable>(7);
  auto first = std::make_unique<variable>(*declared);
  auto second = std::make_unique<variable>(*declared);
  // The value may be read only once it has stopped moving.
  const auto leave = [](std::unique_ptr<variable>& own) {
    const unsigned way = choose(4);
    if (way == 0) {
      const variable copy{*own};
      if (copy.storage() == blockarc::storage::heap) EXPECT(*copy == 7);
    }
    if (way == 1 && own->storage() == blockarc::storage::heap) EXPECT(**own == 7);
    own.reset();
  };
  together([&] { leave(declared); }, [&] { leave(first); }, [&] { leave(second); });
}

}  // namespace models::blocks
