# Native blocks need a compiler that takes -fblocks, and the Blocks runtime, which Apple's systems
# have in libc.
blocks_dep = declare_dependency(
  compile_args: '-fblocks',
  dependencies: cpp.find_library('BlocksRuntime', required: false))
if not cpp.links('#include <Block.h>\nint main() { Block_release(Block_copy(^{})); }',
    dependencies: blocks_dep, name: 'native blocks')
  subdir_done()
endif

program = executable('test_native',
  run_command(list_files, here / 'native', '*.cpp', check: true).stdout().split(),
  dependencies: [doctest_dep, blocks_dep], link_whole: support, link_args: support_link_args,
  override_options: ['unity=on'])
test('native', program, suite: 'unit', timeout: 600)

program = executable('native_no_runtime', 'programs/no_runtime.cpp', dependencies: program_dep,
  cpp_args: '-fblocks')
test('native.no_runtime', program, suite: 'unit', timeout: 600)

# Whatever test_docs says: no other compiler can check these blocks of the manual.
extracted = meson.current_build_dir() / 'docs'
run_command(cmake, '-DDESTINATION=' + extracted, '-DFLAG=-fblocks', '-P', scripts / 'extract_docs.cmake',
  check: true)
programs = {}
foreach block : run_command(cmake, '-E', 'cat', extracted / 'blocks.txt', check: true).stdout().strip().split('\n')
  name = block.split()[0]
  line = block.split()[1]
  if name not in programs
    programs += {name: executable(name, extracted / name + '.cpp', dependencies: [program_dep, blocks_dep],
      cpp_args: '-UNDEBUG')}
  endif
  test(name + '.' + line, programs[name], args: line, suite: 'docs', timeout: 60)
endforeach

# Compiled and not run: Debian has no Objective-C runtime with ARC.
compile = cpp.cmd_array() + get_option('cpp_args') + ['-std=c++20', '-fblocks', '-I' + root / 'include']
if host_machine.system() != 'darwin'
  compile += '-fobjc-runtime=gnustep-2.0'
endif
foreach mode : ['objc-arc', 'no-objc-arc']
  test('native.' + mode, cmake, suite: 'objc', timeout: 600, args: ['-E', 'env', compile, '-f' + mode,
    '-c', files('programs/objective_c.mm'), '-o', meson.current_build_dir() / mode + '.o'])
endforeach
