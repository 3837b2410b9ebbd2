# Used by ./run, from the root of the project: the driver knows the headers by their relative paths.
out := build/relacy
here := tests/relacy
models := $(sort $(wildcard $(here)/models/*.cpp))

# Relacy's threads jump between stacks, which a fortified longjmp refuses.
flags := -std=c++20 -g1 -MMD -MP -fno-pie -U_FORTIFY_SOURCE -Iinclude -I$(here) \
  -Wall -Wextra -Wpedantic -Wconversion -Wshadow $(CXXFLAGS)

# The models come first, so that of two copies of an inline function theirs is kept.
$(out)/check: $(out)/models.o $(out)/checker.o $(out)/memory.o $(out)/system.o $(out)/main.o
	$(CXX) -no-pie -pthread $^ -o $@

$(out)/models.o: $(here)/models | $(out)
	printf '#include "%s"\n' $(models) | $(CXX) $(flags) -Og -fsanitize=thread \
	  --param tsan-instrument-func-entry-exit=0 -I. -xc++ -c - -o $@

$(out)/main.o: $(here)/main.cpp | $(out)
	$(CXX) $(flags) -Og -c $< -o $@

$(out)/%.o: $(here)/%.cpp | $(out)
	$(CXX) $(flags) -O2 -c $< -o $@

$(out):
	mkdir -p $@

-include $(wildcard $(out)/*.d)
