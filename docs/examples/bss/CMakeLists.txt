cmake_minimum_required(VERSION 3.18)
project(bss Fortran)

find_package(fastudt 0.3 REQUIRED)
add_executable(bss main.f90)
target_link_libraries(bss fastudt::fortran)
