# The method itself. Compiled with OpenMP but not linked to it: the threads are Faiss's.
file(GLOB sources CONFIGURE_DEPENDS encode/*.cpp model/*.cpp search/*.cpp store/*.cpp support/*.cpp)
add_library(vlq_core STATIC ${sources} kernels/portable.cpp kernels/selector.cpp kernels/simd.cpp)
target_include_directories(vlq_core PUBLIC ${PROJECT_SOURCE_DIR})
target_compile_features(vlq_core PUBLIC cxx_std_17)
# Index files rely on what the model derives, such as bias scales, so only kernels fuse a * b + c.
target_compile_options(vlq_core PRIVATE -fopenmp -ffp-contract=off -fno-math-errno -fno-trapping-math)
set(portable -ffp-contract=fast)
set_source_files_properties(kernels/portable.cpp PROPERTIES COMPILE_OPTIONS "${portable}")
set_target_properties(vlq_core PROPERTIES POSITION_INDEPENDENT_CODE ON)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2 ${portable} -mavx2 -mfma -mf16c -mbmi -mbmi2 -mpopcnt)
  set(avx512 ${avx2} -mavx512f -mavx512bw -mavx512dq -mavx512vl)
  set(avx512_vbmi ${avx512} -mavx512vbmi)
  if(FAISS_VLQ_EMULATE_AVX512)
    find_path(SIMDE_INCLUDE_DIR simde/x86/avx512.h REQUIRED)
    # SIMDe adds signed lanes where the instructions wrap around. -O1 keeps its compilation short.
    set(avx512 ${avx2} -O1 -fwrapv -Wno-psabi -idirafter ${SIMDE_INCLUDE_DIR}
               -include ${PROJECT_SOURCE_DIR}/tests/support/emulated_avx512.h)
    set(avx512_vbmi ${avx512})
    set_source_files_properties(kernels/simd.cpp PROPERTIES
                                COMPILE_DEFINITIONS FAISS_VLQ_EMULATE_AVX512)
  endif()
  foreach(level avx2 avx512 avx512_vbmi)
    target_sources(vlq_core PRIVATE kernels/${level}.cpp)
    set_source_files_properties(kernels/${level}.cpp PROPERTIES COMPILE_OPTIONS "${${level}}")
  endforeach()
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  target_sources(vlq_core PRIVATE kernels/neon.cpp)
  set_source_files_properties(kernels/neon.cpp PROPERTIES COMPILE_OPTIONS "${portable}")
endif()
