# The GPU index's storage and kernels. The emulated build compiles the very same files.
file(GLOB_RECURSE host_sources CONFIGURE_DEPENDS *.cpp)

# nvcc parses the standard headers again for each file and architecture, which takes longer than
# most kernels do. So all but the scan are compiled as one file.
file(GLOB_RECURSE small_kernels RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS *.cu)
list(REMOVE_ITEM small_kernels gpu/kernels/scan.cu)
list(JOIN small_kernels "\"\n#include \"" included)
file(CONFIGURE OUTPUT small_kernels.cu CONTENT "#include \"${included}\"\n")
set(kernels kernels/scan.cu ${CMAKE_CURRENT_BINARY_DIR}/small_kernels.cu)

if(FAISS_VLQ_GPU STREQUAL "emulated")
  set(emulator ${PROJECT_SOURCE_DIR}/tests/support/cuda_emulator)
  file(GLOB emulator_sources CONFIGURE_DEPENDS ${emulator}/*.cpp)
  list(REMOVE_ITEM emulator_sources ${emulator}/faiss_calls.cpp)
  set_source_files_properties(${kernels} PROPERTIES LANGUAGE CXX)
  add_library(vlq_gpu STATIC ${host_sources} ${kernels} ${emulator_sources})
  target_include_directories(vlq_gpu PUBLIC ${emulator})
  # Nothing of ours calls these, so the linker would leave them in the archive.
  target_sources(vlq_gpu INTERFACE ${emulator}/faiss_calls.cpp)
  # Kernels view shared memory as several types, and fibres do not keep a shadow stack.
  target_compile_options(vlq_gpu PRIVATE -fno-strict-aliasing -fcf-protection=none)
  target_link_libraries(vlq_gpu PUBLIC vlq_core)
  return()
endif()

include(CheckLanguage)
check_language(CUDA)
if(NOT CMAKE_CUDA_COMPILER)
  if(FAISS_VLQ_GPU STREQUAL "cuda")
    message(FATAL_ERROR "FAISS_VLQ_GPU is cuda, but no working nvcc was found; put it on the PATH")
  endif()
  return()
endif()

set(own_architectures "${CMAKE_CUDA_ARCHITECTURES}$ENV{CUDAARCHS}")
enable_language(CUDA)
find_package(CUDAToolkit 11.8 REQUIRED)
if(NOT own_architectures)
  # sm_80 code also runs on 86 and 89. A driver compiles sm_90's PTX for any later GPU, but only if
  # it is as new as the toolkit, so Blackwell gets code of its own.
  set(architectures 75-real 80-real 90)
  if(CMAKE_CUDA_COMPILER_VERSION VERSION_LESS 13)
    list(APPEND architectures 70-real)
  endif()
  if(CMAKE_CUDA_COMPILER_VERSION VERSION_GREATER_EQUAL 12.8)
    list(APPEND architectures 100-real 120-real)
  endif()
  set(CMAKE_CUDA_ARCHITECTURES ${architectures} CACHE STRING "" FORCE)
endif()

add_library(vlq_gpu STATIC ${host_sources} ${kernels})
set_target_properties(vlq_gpu PROPERTIES CUDA_STANDARD 17 CUDA_VISIBILITY_PRESET hidden)
target_compile_options(vlq_gpu PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:-Wno-deprecated-gpu-targets>)
if(FAISS_VLQ_WERROR)
  target_compile_options(vlq_gpu PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:-Werror=all-warnings>)
  # A register spill in the scan, or any other use of local memory, fails the build.
  set_source_files_properties(kernels/scan.cu PROPERTIES COMPILE_OPTIONS
                              -Xptxas=-warn-spills,-warn-lmem-usage,-Werror)
endif()
# A runtime of our own, linked in: importing needs no CUDA library, and faiss-gpu may load another
# version. Both work in the device's primary context, so a stream of Faiss's is valid here.
target_link_libraries(vlq_gpu PUBLIC vlq_core CUDA::cudart_static ${CMAKE_DL_LIBS})
