# Puts doctest/doctest.h under DESTINATION/include: Debian's doctest-dev if apt can get it, else a
# pinned download. Needs no root and changes nothing outside DESTINATION.
#
#   cmake -DDESTINATION=dir -P fetch_doctest.cmake
cmake_minimum_required(VERSION 3.21)

set(pinned_version 2.4.11)
set(pinned_url "https://github.com/doctest/doctest/archive/refs/tags/v${pinned_version}.tar.gz")
set(pinned_sha256 632ed2c05a7f53fa961381497bf8069093f0d6628c5f26286161fbd32a560186)

set(header "${DESTINATION}/include/doctest/doctest.h")
set(scratch "${DESTINATION}/scratch")

macro(run)
  execute_process(COMMAND ${ARGN} WORKING_DIRECTORY "${scratch}" TIMEOUT 300
    OUTPUT_VARIABLE output ERROR_VARIABLE output)
  string(APPEND log "${output}")
endmacro()

macro(try_debian_package)
  run("${apt_get}" ${ARGN} download doctest-dev)
  file(GLOB package "${scratch}/doctest-dev_*.deb")
  if(package)
    run("${dpkg_deb}" --extract "${package}" unpacked)
    if(EXISTS "${scratch}/unpacked/usr/include/doctest/doctest.h")
      file(COPY "${scratch}/unpacked/usr/include" DESTINATION "${DESTINATION}")
    endif()
    file(REMOVE "${package}")
  endif()
endmacro()

if(EXISTS "${header}")
  return()
endif()
file(REMOVE_RECURSE "${scratch}")
file(MAKE_DIRECTORY "${scratch}/lists/partial" "${scratch}/cache/archives/partial")

find_program(apt_get apt-get)
find_program(dpkg_deb dpkg-deb)
if(apt_get AND dpkg_deb)
  message(STATUS "Getting doctest from the doctest-dev package")
  try_debian_package()
  if(NOT EXISTS "${header}")
    # The system's package lists are empty or stale, and only root may refresh them: use private
    # ones. The hooks that follow an update would act on the system's, so they are cleared.
    message(STATUS "Fetching the package lists")
    file(WRITE "${scratch}/apt.conf"
      "Dir::State::Lists \"${scratch}/lists\";\n"
      "Dir::Cache \"${scratch}/cache\";\n"
      "Acquire::Languages \"none\";\n"
      "#clear APT::Update::Pre-Invoke;\n"
      "#clear APT::Update::Post-Invoke;\n"
      "#clear APT::Update::Post-Invoke-Success;\n")
    run("${apt_get}" -c apt.conf update)
    try_debian_package(-c apt.conf)
  endif()
endif()

if(NOT EXISTS "${header}")
  message(STATUS "Downloading doctest ${pinned_version}")
  file(DOWNLOAD "${pinned_url}" "${scratch}/doctest.tar.gz"
    STATUS status TLS_VERIFY ON INACTIVITY_TIMEOUT 30)
  list(POP_FRONT status code)
  if(NOT code EQUAL 0)
    message(FATAL_ERROR "The tests need doctest. Install it, or turn the tests off.\n"
      "${log}${pinned_url}: ${status}")
  endif()
  file(SHA256 "${scratch}/doctest.tar.gz" sha256)
  if(NOT sha256 STREQUAL pinned_sha256)
    message(FATAL_ERROR "${pinned_url} has SHA-256 ${sha256}, not ${pinned_sha256}")
  endif()
  file(ARCHIVE_EXTRACT INPUT "${scratch}/doctest.tar.gz" DESTINATION "${scratch}")
  file(COPY "${scratch}/doctest-${pinned_version}/doctest/doctest.h"
    DESTINATION "${DESTINATION}/include/doctest")
endif()
file(REMOVE_RECURSE "${scratch}")
