# For the builds that share no object with another, as CMAKE_PROJECT_INCLUDE. Parsing the standard
# headers is about a third of most files' time, so they are precompiled. The wheel is built without
# this, and so still finds a missing #include.
function(speed_up_targets folder)
  get_directory_property(targets DIRECTORY ${folder} BUILDSYSTEM_TARGETS)
  foreach(target IN LISTS targets)
    get_target_property(type ${target} TYPE)
    get_target_property(sources ${target} SOURCES)
    list(LENGTH sources count)
    if(NOT type MATCHES "^(STATIC|SHARED|MODULE|OBJECT)_LIBRARY$" OR count LESS 5)
      continue()
    endif()
    foreach(header algorithm atomic cmath functional memory mutex numeric optional stdexcept string
                   vector)
      target_precompile_headers(${target} PRIVATE "$<$<COMPILE_LANGUAGE:CXX>:<${header}$<ANGLE-R>>")
    endforeach()
    # A precompiled header serves only the options that it was made with.
    foreach(source IN LISTS sources)
      cmake_path(ABSOLUTE_PATH source BASE_DIRECTORY ${folder} OUTPUT_VARIABLE path)
      if(NOT EXISTS ${path})  # generated
        get_directory_property(built DIRECTORY ${folder} BINARY_DIR)
        cmake_path(ABSOLUTE_PATH source BASE_DIRECTORY ${built} OUTPUT_VARIABLE path)
      endif()
      get_source_file_property(options ${path} DIRECTORY ${folder} COMPILE_OPTIONS)
      if(options)
        set_source_files_properties(${path} DIRECTORY ${folder} PROPERTIES
                                    SKIP_PRECOMPILE_HEADERS ON)
      endif()
    endforeach()
    # The tests spend their time in core/ and the GPU's kernels.
    if(NOT target MATCHES "^vlq_(core|gpu)$")
      target_compile_options(${target} PRIVATE -O1)
    endif()
  endforeach()
  get_directory_property(folders DIRECTORY ${folder} SUBDIRECTORIES)
  foreach(inner IN LISTS folders)
    speed_up_targets(${inner})
  endforeach()
endfunction()

cmake_language(DEFER CALL speed_up_targets ${CMAKE_CURRENT_SOURCE_DIR})
