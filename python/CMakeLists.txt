# The extension: faiss_vlq/_native.py and the shared object behind it. It uses Python's stable ABI
# and links to no part of Faiss, so one binary serves every supported version of both.
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.SABIModule)
find_package(Threads REQUIRED)
find_program(SWIG_EXECUTABLE swig REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS abi/*.cpp bindings/*.cpp wrappers/*.cpp
     ../index/*.cpp ../index/abi/*.cpp)
if(TARGET vlq_gpu)
  file(GLOB gpu_sources CONFIGURE_DEPENDS gpu/*.cpp ../index/gpu/*.cpp)
  set(swig_gpu -DFAISS_VLQ_GPU)
endif()

add_custom_command(
  OUTPUT native_wrap.cpp ${FAISS_VLQ_OUTPUT_DIR}/_native.py
  COMMAND ${CMAKE_COMMAND} -E make_directory ${FAISS_VLQ_OUTPUT_DIR}
  COMMAND ${SWIG_EXECUTABLE} -c++ -python -Werror -interface _extension ${swig_gpu}
          -I${PROJECT_SOURCE_DIR} -MD -MF native_wrap.d -outdir ${FAISS_VLQ_OUTPUT_DIR}
          -o ${CMAKE_CURRENT_BINARY_DIR}/native_wrap.cpp
          ${CMAKE_CURRENT_SOURCE_DIR}/bindings/native.i
  DEPENDS bindings/native.i
  DEPFILE native_wrap.d)
set_source_files_properties(native_wrap.cpp PROPERTIES COMPILE_OPTIONS "-O1;-w")

Python_add_library(_extension MODULE USE_SABI 3.10 WITH_SOABI
                   native_wrap.cpp ${sources} ${gpu_sources})
target_include_directories(_extension PRIVATE .)  # for "abi/derived.h"
target_link_libraries(_extension PRIVATE vlq_format $<TARGET_NAME_IF_EXISTS:vlq_gpu>
                      Threads::Threads ${CMAKE_DL_LIBS})
# A type table of our own: Faiss's may come from another version of SWIG.
target_compile_definitions(_extension PRIVATE SWIG_TYPE_TABLE=faiss_vlq)
set_target_properties(_extension PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${FAISS_VLQ_OUTPUT_DIR})

install(TARGETS _extension LIBRARY DESTINATION faiss_vlq)
install(FILES ${FAISS_VLQ_OUTPUT_DIR}/_native.py DESTINATION faiss_vlq)
