# Like a user's program, this is built against the installed library. See .ci/gpu.sh.
cmake_minimum_required(VERSION 3.26)
project(faiss_vlq_gpu_tests LANGUAGES CXX)

option(EMULATED "The library was built with FAISS_VLQ_GPU=emulated" OFF)

find_package(faiss_vlq REQUIRED)
add_executable(gpu_promises promises.cpp)
target_compile_options(gpu_promises PRIVATE -Wall -Wextra -Werror)
target_link_libraries(gpu_promises PRIVATE faiss_vlq::faiss_vlq)
if(EMULATED)
  target_include_directories(gpu_promises PRIVATE ../../support/cuda_emulator)
else()
  find_package(CUDAToolkit REQUIRED)
  target_link_libraries(gpu_promises PRIVATE CUDA::cudart CUDA::cublas)
endif()
