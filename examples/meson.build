# Every example is also a test: tests/examples/NAME.sh checks it, or else it runs with no arguments.
libuv_dep = cpp.find_library('uv', has_headers: 'uv.h', required: false)
foreach source : run_command(list_files, meson.current_source_dir(), '*.cpp', check: true).stdout().split()
  name = fs.stem(source)
  if (not posix and name in ['async_download', 'echo_server']) or (not libuv_dep.found() and name == 'libuv_loop')
    continue
  endif
  example = executable(name, source,
    dependencies: [program_dep] + (name == 'libuv_loop' ? [libuv_dep] : []))
  script = '../tests/examples' / name + '.sh'
  if build_tests and not fs.exists(script)
    test(name, example, suite: 'examples', timeout: 120)
  elif build_tests and posix
    test(name, find_program('sh'), args: [files(script), example], suite: 'examples', timeout: 120)
  endif
endforeach
