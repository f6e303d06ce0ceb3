cmake_minimum_required(VERSION 3.26)
project(search LANGUAGES CXX)

find_package(faiss_vlq REQUIRED)
add_executable(search search.cpp)
target_link_libraries(search PRIVATE faiss_vlq::faiss_vlq)
