# Every example is also a test: tests/examples/NAME.sh checks it, or else it runs with no arguments.
foreach source : run_command(list_files, meson.current_source_dir(), '*.cpp', check: true).stdout().split()
  name = fs.stem(source)
  if not posix and name == 'async_download'
    continue
  endif
  example = executable(name, source, dependencies: program_dep)
  script = '../tests/examples' / name + '.sh'
  if build_tests and not fs.exists(script)
    test(name, example, suite: 'examples', timeout: 120)
  elif build_tests and posix
    test(name, find_program('sh'), args: [files(script), example], suite: 'examples', timeout: 120)
  endif
endforeach
