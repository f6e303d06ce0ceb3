# The programs that test_library.py runs. Like a user's, they are built against the installed library.
cmake_minimum_required(VERSION 3.26)
project(faiss_vlq_tests LANGUAGES CXX)

find_package(faiss_vlq REQUIRED)
find_package(Threads REQUIRED)
add_compile_options(-Wall -Wextra -Werror)
foreach(program promises rewrite)
  add_executable(${program} ${program}.cpp)
  target_link_libraries(${program} PRIVATE faiss_vlq::faiss_vlq Threads::Threads)
endforeach()
