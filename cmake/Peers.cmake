# The libraries that benchmarks compare against. Each that is installed is a target peer::NAME, which defines
# RISE_HAVE_NAME.

function(rise_add_peer name includes)
  add_library(peer::${name} INTERFACE IMPORTED)
  target_include_directories(peer::${name} INTERFACE ${includes})
  target_compile_definitions(peer::${name} INTERFACE RISE_HAVE_${name})
  target_link_libraries(peer::${name} INTERFACE ${ARGN})
endfunction()

find_library(OPENBLAS_LIBRARY openblas)
if(OPENBLAS_LIBRARY)
  rise_add_peer(OPENBLAS "" ${OPENBLAS_LIBRARY})
endif()

find_path(SPQR_INCLUDE_DIR SuiteSparseQR.hpp PATH_SUFFIXES suitesparse)
find_library(SPQR_LIBRARY spqr)
find_library(CHOLMOD_LIBRARY cholmod)
if(SPQR_INCLUDE_DIR AND SPQR_LIBRARY AND CHOLMOD_LIBRARY)
  rise_add_peer(SPQR ${SPQR_INCLUDE_DIR} ${SPQR_LIBRARY} ${CHOLMOD_LIBRARY})
endif()

find_package(Ceres 2 QUIET)
if(Ceres_FOUND)
  rise_add_peer(CERES "" Ceres::ceres)
endif()
