# Defines fastudt::fastudt for C and C++ and, if Fortran is enabled, fastudt::fortran.

get_filename_component(_fastudt "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

if(NOT TARGET fastudt::fastudt)
  add_library(fastudt::fastudt SHARED IMPORTED GLOBAL)
  # The library must stay in its package, so an installed program keeps this run path too.
  set_target_properties(fastudt::fastudt PROPERTIES
    IMPORTED_LOCATION "${_fastudt}/lib/libfastudt.so"
    INTERFACE_INCLUDE_DIRECTORIES "${_fastudt}/include"
    INTERFACE_COMPILE_DEFINITIONS FASTUDT_LINKED
    INTERFACE_LINK_OPTIONS "LINKER:-rpath,${_fastudt}/lib")
endif()

# Compiled modules suit only the compiler that made them, so the host's own makes them.
if(CMAKE_Fortran_COMPILER_LOADED AND NOT TARGET fastudt::fortran)
  add_library(fastudt_fortran STATIC EXCLUDE_FROM_ALL "${_fastudt}/include/fastudt.F90")
  set_target_properties(fastudt_fortran PROPERTIES
    Fortran_MODULE_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/fastudt_modules"
    POSITION_INDEPENDENT_CODE ON)
  target_include_directories(fastudt_fortran PUBLIC "${CMAKE_CURRENT_BINARY_DIR}/fastudt_modules")
  target_link_libraries(fastudt_fortran PUBLIC fastudt::fastudt)
  # A host's export names an imported target as it is, where an alias would have to be exported too.
  # The folders of an imported target must exist before the build.
  file(MAKE_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/fastudt_modules")
  add_library(fastudt::fortran INTERFACE IMPORTED GLOBAL)
  set_target_properties(fastudt::fortran PROPERTIES INTERFACE_LINK_LIBRARIES fastudt_fortran)
endif()

unset(_fastudt)
