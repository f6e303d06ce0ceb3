# Like a user's program, this is built against the installed library. See .ci/gpu.sh.
cmake_minimum_required(VERSION 3.26)
project(faiss_vlq_gpu_tests LANGUAGES CXX)

find_package(faiss_vlq REQUIRED)
add_executable(gpu_promises promises.cpp)
target_compile_options(gpu_promises PRIVATE -Wall -Wextra -Werror)
target_link_libraries(gpu_promises PRIVATE faiss_vlq::faiss_vlq)
if(DEFINED ENV{CUDA_EMULATOR})  # its folder, for a library built with FAISS_VLQ_GPU=emulated
  target_include_directories(gpu_promises PRIVATE $ENV{CUDA_EMULATOR})
else()
  find_package(CUDAToolkit REQUIRED)
  target_link_libraries(gpu_promises PRIVATE CUDA::cudart CUDA::cublas)
endif()
