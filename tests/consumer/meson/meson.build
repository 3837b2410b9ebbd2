project('consumer', 'cpp', default_options: ['cpp_std=c++20', 'buildtype=plain', 'warning_level=0'])

version = get_option('blockarc_version')
executable('app', 'main.cpp', dependencies: dependency('blockarc', version: '==' + version))
