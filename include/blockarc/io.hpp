// Opt-in, for POSIX systems: descriptor, signal, process and file sources; data; channels.
#pragma once

#include <blockarc/dispatch.hpp>
#include <blockarc/io/channel.hpp>
#include <blockarc/io/data.hpp>
#include <blockarc/io/descriptor_source.hpp>
#include <blockarc/io/file_source.hpp>
#include <blockarc/io/process_source.hpp>
#include <blockarc/io/signal_source.hpp>
