# Builds the core as four extension modules of unitselect._core, each linked with the code in core/common/.
cmake_minimum_required(VERSION 3.18)
project(unitselect LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
option(UNITSELECT_WERROR "Treat compiler warnings in the core as errors" OFF)
option(UNITSELECT_CHECKS "Test the core's assertions, as builds with sanitizers do" OFF)
set(UNITSELECT_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

find_package(Python 3.11 COMPONENTS Interpreter Development.Module REQUIRED)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# Only the loops over table entries gain from -O3. These patterns match the paths of their sources.
set(table_loops "tables/|panel|passes/|sources/|leaves|triples|screen|table_pass|graph_circuit|moments")
if(NOT MSVC)
  set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
endif()

# Adds the sources after `level` to `target`, compiled with the optimisation flags in `level`.
#
# Most of a file's time goes to the standard library's headers and templates, so the sources of a group are compiled
# as one translation unit. Their private names must therefore differ.
function(add_group target group level)
  if(NOT ARGN)
    return()
  endif()
  add_library(${target}_${group} OBJECT ${ARGN})
  set_target_properties(${target}_${group} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0
    POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  target_link_libraries(${target}_${group} PRIVATE common)
  target_link_libraries(${target} PRIVATE ${target}_${group})
  if(NOT MSVC AND NOT UNITSELECT_SANITIZE)
    target_compile_options(${target}_${group} PRIVATE ${level})
  endif()
endfunction()

# The shared code. Its public options reach every other target.
file(GLOB common_sources CONFIGURE_DEPENDS core/common/*.cpp)
add_library(common STATIC ${common_sources})
set_target_properties(common PROPERTIES UNITY_BUILD ON POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
target_include_directories(common PUBLIC core)
target_link_libraries(common PUBLIC Threads::Threads)
if(NOT MSVC)
  # Without fused multiply-adds every instruction set gives the same bits.
  target_compile_options(common PUBLIC -Wall -Wextra -Wshadow -ffp-contract=off)
endif()
if(UNITSELECT_WERROR)
  target_compile_options(common PUBLIC -Werror)
endif()
if(UNITSELECT_CHECKS OR UNITSELECT_SANITIZE)
  target_compile_definitions(common PUBLIC UNITSELECT_CHECKS)
endif()
if(UNITSELECT_SANITIZE)
  target_compile_options(common PUBLIC -fsanitize=${UNITSELECT_SANITIZE} -fno-sanitize-recover=all -Og -g1)
  target_link_options(common PUBLIC -fsanitize=${UNITSELECT_SANITIZE})
endif()

# Adds an extension module, from the bindings in `folder` and the sources that the patterns after it match.
function(add_extension name folder)
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS core/${folder}/bindings.cpp)
  target_link_libraries(${name} PRIVATE common)
  if(NOT MSVC AND NOT UNITSELECT_SANITIZE)
    # Bindings need no speed, and this level compiles quickly.
    target_compile_options(${name} PRIVATE -Og)
  endif()

  # The sources fall into three groups: the table loops, the loops over logarithms in units/map/, and the rest.
  list(TRANSFORM ARGN PREPEND core/ OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE rest CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} ${patterns})
  list(FILTER rest EXCLUDE REGEX "bindings")
  set(loops ${rest})
  list(FILTER loops INCLUDE REGEX ${table_loops})
  list(FILTER rest EXCLUDE REGEX ${table_loops})
  set(logarithms ${rest})
  list(FILTER logarithms INCLUDE REGEX "map/")
  list(FILTER rest EXCLUDE REGEX "map/")
  add_group(${name} rest -O2 ${rest})
  add_group(${name} loops -O3 ${loops})
  # GCC vectorises a choice between two results only with -fno-trapping-math. That is safe here, since these loops
  # never leave a double's range.
  add_group(${name} logarithms "-O3;-fno-trapping-math" ${logarithms})
  install(TARGETS ${name} LIBRARY DESTINATION unitselect/_core)
endfunction()

add_extension(_solver units units/*.cpp couplings/*.cpp circuits/contraction/contraction.cpp)
add_extension(_compiler circuits/compiler circuits/compiler/*.cpp)
add_extension(_passes circuits/passes circuits/passes/*.cpp)
add_extension(_rules rules rules/*.cpp circuits/contraction/*.cpp)

# In older versions of nanobind one header has no include guard, so its sources cannot be compiled as one unit.
if(nanobind_VERSION VERSION_GREATER_EQUAL 3.1)
  set_target_properties(nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endif()
if(NOT MSVC)
  target_compile_options(nanobind-static PRIVATE -Og)
endif()
