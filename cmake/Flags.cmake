# The compiler's flags for the project's own programs. None of this reaches a user of the library.

option(RISE_NATIVE "Build the project's programs for this processor" OFF)
option(RISE_WARNINGS_AS_ERRORS "Fail on a warning in the project's programs" OFF)
set(RISE_SANITIZE "" CACHE STRING "Sanitizers for the project's programs: thread, or address,undefined")

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Debug, Release, RelWithDebInfo or MinSizeRel" FORCE)
endif()
if(NOT CMAKE_CXX_STANDARD)
  set(CMAKE_CXX_STANDARD 17)
endif()
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_program(CCACHE_PROGRAM ccache)
if(CCACHE_PROGRAM AND NOT DEFINED CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE_PROGRAM})
endif()

if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  add_compile_options(-Wall -Wextra -Wpedantic -Wshadow)
  # GCC raises these wrongly inside Eigen's vectorized code, once it is inlined into ours.
  add_compile_options("$<$<CXX_COMPILER_ID:GNU>:-Wno-uninitialized;-Wno-maybe-uninitialized;-Wno-array-bounds;-Wno-psabi>")
  # GCC collects its garbage from 128 MB on, though these files need gigabytes anyway. This starts it at 1 GB.
  add_compile_options("$<$<CXX_COMPILER_ID:GNU>:--param=ggc-min-heapsize=1000000>")
  if(RISE_WARNINGS_AS_ERRORS)
    add_compile_options(-Werror)
  endif()
  if(RISE_NATIVE)
    add_compile_options(-march=native)
  endif()
  if(RISE_SANITIZE)
    add_compile_options(-fsanitize=${RISE_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
    add_link_options(-fsanitize=${RISE_SANITIZE})
    if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND RISE_SANITIZE MATCHES address)
      add_compile_options(-fsanitize-ignorelist=${CMAKE_CURRENT_LIST_DIR}/sanitizers/undefined-ignorelist.txt)
      # Linked statically, the runtime would displace the operator new by which tests make an allocation fail.
      execute_process(COMMAND ${CMAKE_CXX_COMPILER} --print-runtime-dir
        OUTPUT_VARIABLE runtime_dir OUTPUT_STRIP_TRAILING_WHITESPACE)
      add_link_options(-shared-libsan LINKER:-rpath,${runtime_dir})
    endif()
  endif()
endif()
