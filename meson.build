project('blockarc', 'cpp',
  version: run_command('meson/print_version.py', check: true).stdout().strip(),
  meson_version: '>=1.0.0',
  default_options: ['cpp_std=c++20', 'warning_level=3', 'unity_size=12'])

blockarc_dep = declare_dependency(
  include_directories: include_directories('include'),
  dependencies: dependency('threads'))
meson.override_dependency('blockarc', blockarc_dep)

# Opt-in: <dispatch/dispatch.h>, and the functions that it declares. Built only if something links it.
blockarc_libdispatch_dep = declare_dependency(
  include_directories: include_directories('include/blockarc/libdispatch', 'include'),
  link_with: static_library('blockarc_c_functions', 'src/libdispatch.cpp', dependencies: blockarc_dep,
    override_options: ['cpp_std=' + (get_option('cpp_std').contains('++2') ? get_option('cpp_std') : 'c++20')],
    pic: true, build_by_default: false),
  dependencies: dependency('threads'))
meson.override_dependency('blockarc::libdispatch', blockarc_libdispatch_dep)
meson.override_dependency('blockarc-libdispatch', blockarc_libdispatch_dep)

top_level = not meson.is_subproject()
if top_level
  install_subdir('include/blockarc', install_dir: get_option('includedir'))
  install_data('gdb/blockarc_printers.py', install_dir: get_option('datadir') / 'blockarc' / 'gdb')
  install_data('src/libdispatch.cpp', install_dir: get_option('datadir') / 'blockarc' / 'src')

  # The same relocatable files that CMake installs.
  pc_dir = get_option('datadir') / 'pkgconfig'
  pc_prefix = get_option('prefix')
  if not import('fs').is_absolute(pc_dir)
    pc_prefix = '${pcfiledir}'
    foreach part : pc_dir.split('/')
      if part not in ['', '.']
        pc_prefix += '/..'
      endif
    endforeach
  endif
  foreach name : ['blockarc.pc', 'blockarc-libdispatch.pc']
    configure_file(input: 'cmake' / name + '.in', output: name, install_dir: pc_dir,
      configuration: {
        'pc_prefix': pc_prefix,
        'pc_includedir': '${prefix}' / get_option('includedir'),
        'PROJECT_VERSION': meson.project_version(),
      })
  endforeach
endif

build_tests = get_option('tests').disable_auto_if(not top_level).allowed()
build_examples = get_option('examples').disable_auto_if(not top_level).allowed()
if not (build_tests or build_examples)
  subdir_done()
endif

# Files are discovered at setup: after adding one, run `meson setup --reconfigure`.
fs = import('fs')
cpp = meson.get_compiler('cpp')
list_files = find_program('meson/list_files.py')
posix = host_machine.system() != 'windows'
program_dep = declare_dependency(
  dependencies: blockarc_dep,
  compile_args: cpp.get_supported_arguments('-Wconversion', '-Wshadow', '-Wno-non-virtual-dtor'))

if build_tests
  subdir('tests')
endif
if build_examples
  subdir('examples')
endif
