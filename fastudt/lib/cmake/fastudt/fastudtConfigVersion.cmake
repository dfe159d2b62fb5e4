# Every release serves programs that were written for an earlier one.

file(STRINGS "${CMAKE_CURRENT_LIST_DIR}/../../pkgconfig/fastudt.pc" _line REGEX "^Version: ")
string(REPLACE "Version: " "" PACKAGE_VERSION "${_line}")
if(NOT PACKAGE_VERSION VERSION_LESS PACKAGE_FIND_VERSION)
  set(PACKAGE_VERSION_COMPATIBLE TRUE)
endif()
if(PACKAGE_VERSION VERSION_EQUAL PACKAGE_FIND_VERSION)
  set(PACKAGE_VERSION_EXACT TRUE)
endif()
