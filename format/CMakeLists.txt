# Index files. Whatever links this defines vlq::format::checksum.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(vlq_format STATIC ${sources})
target_link_libraries(vlq_format PUBLIC vlq_core)
