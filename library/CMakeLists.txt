# The C++ library: index/ and format/, over an installed Faiss and its headers. See docs/cpp.md.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

find_package(faiss 1.10 CONFIG REQUIRED)
find_package(nlohmann_json 3.9 CONFIG REQUIRED)
find_package(Threads REQUIRED)
find_path(XXHASH_INCLUDE_DIR xxhash.h REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp abi/*.cpp io/*.cpp ../index/*.cpp ../index/abi/*.cpp)
add_library(faiss_vlq SHARED ${sources})
add_library(faiss_vlq::faiss_vlq ALIAS faiss_vlq)
target_compile_features(faiss_vlq PUBLIC cxx_std_17)
target_include_directories(faiss_vlq PRIVATE .
  PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
         $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_include_directories(faiss_vlq SYSTEM PRIVATE ${XXHASH_INCLUDE_DIR})
target_link_libraries(faiss_vlq PUBLIC faiss
  PRIVATE vlq_format nlohmann_json::nlohmann_json Threads::Threads)
# A Faiss from conda needs the C++ and OpenMP runtimes that lie beside it.
target_link_options(faiss_vlq PUBLIC -L$<TARGET_FILE_DIR:faiss> PRIVATE -fopenmp -Wl,-z,defs)
set_target_properties(faiss_vlq PROPERTIES
  VERSION ${PROJECT_VERSION}
  SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
  VISIBILITY_INLINES_HIDDEN ON
  INSTALL_RPATH_USE_LINK_PATH ON)

if(TARGET vlq_gpu)
  add_subdirectory(gpu)
endif()

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/faiss_vlq)
configure_file(faiss_vlq-config.cmake.in faiss_vlq-config.cmake @ONLY)
write_basic_package_version_file(faiss_vlq-config-version.cmake COMPATIBILITY SameMinorVersion)
install(TARGETS faiss_vlq EXPORT faiss_vlq-targets)
install(EXPORT faiss_vlq-targets NAMESPACE faiss_vlq:: DESTINATION ${package_dir})
install(DIRECTORY include/faiss_vlq TYPE INCLUDE)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/faiss_vlq-config.cmake
              ${CMAKE_CURRENT_BINARY_DIR}/faiss_vlq-config-version.cmake
        DESTINATION ${package_dir})
