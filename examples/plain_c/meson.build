# A project of its own. Copy the folder anywhere, and put blockarc in subprojects/blockarc.
project('plain_c', 'c')

executable('plain_c', 'main.c', dependencies: dependency('blockarc::libdispatch', fallback: 'blockarc'))
