# The same tests as CMakeLists.txt defines. The two builds share their scripts, which `cmake -P` runs.
cmake = find_program('cmake')
root = meson.project_source_root()
scripts = root / 'cmake'
here = meson.current_source_dir()

doctest_args = []
if not cpp.has_header('doctest/doctest.h')
  fetched = meson.current_build_dir() / 'doctest'
  run_command(cmake, '-DDESTINATION=' + fetched, '-P', scripts / 'fetch_doctest.cmake', check: true)
  doctest_args = ['-isystem', fetched / 'include']
endif
doctest_dep = declare_dependency(
  dependencies: program_dep,
  include_directories: include_directories('.'),
  compile_args: doctest_args)

support = static_library('support',
  run_command(list_files, here, 'support/*.cpp', check: true).stdout().split(),
  dependencies: doctest_dep)
support_link_args = []
if cpp.get_id() == 'clang' and get_option('b_sanitize') == 'thread'
  # Clang's C++ driver links a TSan operator new that cannot be replaced. Its C driver does not.
  libcxx = cpp.get_define('_LIBCPP_VERSION', prefix: '#include <version>') != ''
  support_link_args = ['--driver-mode=gcc', '-Qunused-arguments', libcxx ? '-lc++' : '-lstdc++', '-lm']
endif

folders = {}
foreach source : run_command(list_files, here, '*/*.cpp', check: true).stdout().split()
  folder = source.split('/')[0]
  folders += {folder: folders.get(folder, []) + [source]}
endforeach

# Each folder is one doctest executable, unless it is special or has a build of its own.
special = ['bench', 'compile_fail', 'lean', 'relacy', 'support'] + (posix ? [] : ['io'])
foreach folder, sources : folders
  if folder not in special and not fs.exists(folder / 'CMakeLists.txt')
    program = executable('test_' + folder, sources,
      dependencies: [doctest_dep, folder == 'libdispatch' ? blockarc_libdispatch_dep : []],
      cpp_args: folder == 'debug' ? ['-DBLOCKARC_DIAGNOSTICS=1'] : [],
      link_whole: support, link_args: support_link_args, override_options: ['unity=on'])
    test(folder, program, suite: 'unit', timeout: 600)
    # Where epoll is the default, the same executable also tests the portable back end.
    if folder == 'io' and host_machine.system() == 'linux'
      test('io.poll', program, suite: 'unit', timeout: 600, env: {'BLOCKARC_IO_BACKEND': 'poll'})
    endif
  endif
endforeach

subdir('native')

# The tests of the C names again, with native blocks, through each header. Only CMake also runs them
# over a libdispatch.
if cpp.links('#include <Block.h>\nint main() { Block_release(Block_copy(^{})); }',
    dependencies: blocks_dep, name: 'native blocks')
  program = executable('test_gcd_native', folders['gcd'], dependencies: [doctest_dep, blocks_dep],
    link_whole: support, link_args: support_link_args, override_options: ['unity=on'])
  test('gcd.native', program, suite: 'unit', timeout: 600)

  sources = []
  foreach source : folders['gcd']
    sources += source == 'gcd/additions.cpp' ? [] : [source]
  endforeach
  program = executable('test_gcd_c_header', sources, cpp_args: '-DGCD_TEST_C_HEADER',
    dependencies: [doctest_dep, blocks_dep, blockarc_libdispatch_dep],
    link_whole: support, link_args: support_link_args, override_options: ['unity=on'])
  test('gcd.c_header', program, suite: 'unit', timeout: 600)
endif

if cpp.get_argument_syntax() == 'gcc'
  foreach source : folders.get('lean', [])
    program = executable('lean_' + fs.stem(source), source, dependencies: program_dep,
      override_options: ['cpp_eh=none', 'cpp_rtti=false'])
    test(fs.stem(source), cmake, depends: program, suite: 'lean', timeout: 600,
      args: ['-DPROGRAM=' + program.full_path(), '-P', scripts / 'expect_aborts.cmake'])
  endforeach

  compile = cpp.cmd_array() + get_option('cpp_args')
  compile += ['-std=c++20', '-fsyntax-only', '-I' + root / 'include']
  foreach source : folders.get('compile_fail', [])
    test(fs.stem(source), cmake, suite: 'compile_fail', timeout: 600,
      args: ['-DSOURCE=' + here / source, '-P', scripts / 'expect_compile_error.cmake', '--', compile])
  endforeach

  # These scripts build programs of their own, and exit with 77 if a tool is missing.
  if posix and not meson.is_cross_build()
    build = cpp.cmd_array() + get_option('cpp_args') + ['-std=c++20', '-pthread', '-I' + root / 'include']
    foreach check : run_command(list_files, here, 'debug/*/check.sh', check: true).stdout().split()
      test('debug.' + check.split('/')[1], find_program('sh'), args: [here / check, build],
        suite: 'script', timeout: 600)
    endforeach
  endif
endif

if get_option('test_docs')
  # Reading a page makes Meson set up again when it changes.
  foreach page : ['README.md'] + run_command(list_files, root, 'docs/*.md', check: true).stdout().split()
    fs.read(root / page)
  endforeach
  extracted = meson.current_build_dir() / 'docs'
  run_command(cmake, '-DDESTINATION=' + extracted, '-P', scripts / 'extract_docs.cmake', check: true)
  programs = {}
  foreach block : run_command(cmake, '-E', 'cat', extracted / 'blocks.txt', check: true).stdout().split('\n')
    if block.strip() == '' or (not posix and block.startswith('docs_io_'))
      continue
    endif
    name = block.split()[0]
    line = block.split()[1]
    if name not in programs
      # The pages state their results with assert.
      programs += {name: executable(name, extracted / name + '.cpp', dependencies: program_dep,
        cpp_args: '-UNDEBUG')}
    endif
    test(name + '.' + line, programs[name], args: line, suite: 'docs', timeout: 60)
  endforeach
endif
