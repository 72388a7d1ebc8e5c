# find_package(Auricle) gives the target Auricle::auricle: the shared library, with the public and the engine's headers.
# Paths are relative to this file, so an installation may be moved.
get_filename_component(_auricle_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

if(NOT TARGET Auricle::auricle)
  add_library(Auricle::auricle SHARED IMPORTED)
  set_target_properties(Auricle::auricle PROPERTIES
    IMPORTED_LOCATION "${_auricle_prefix}/lib/libauricle.so.0"
    IMPORTED_SONAME libauricle.so.0
    INTERFACE_INCLUDE_DIRECTORIES "${_auricle_prefix}/include;${_auricle_prefix}/include/auricle"
    INTERFACE_LINK_LIBRARIES m)

  # Only the engine's headers use cJSON, so a program that includes auricle.h alone can do without it.
  find_path(Auricle_CJSON_INCLUDE_DIR cjson/cJSON.h)
  find_library(Auricle_CJSON_LIBRARY cjson)
  mark_as_advanced(Auricle_CJSON_INCLUDE_DIR Auricle_CJSON_LIBRARY)
  if(Auricle_CJSON_INCLUDE_DIR AND Auricle_CJSON_LIBRARY)
    set_property(TARGET Auricle::auricle APPEND PROPERTY INTERFACE_INCLUDE_DIRECTORIES "${Auricle_CJSON_INCLUDE_DIR}")
    set_property(TARGET Auricle::auricle APPEND PROPERTY INTERFACE_LINK_LIBRARIES "${Auricle_CJSON_LIBRARY}")
  endif()
endif()

unset(_auricle_prefix)
