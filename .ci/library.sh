# The stage for the C++ library. It follows docs/cpp.md, with conda-forge's Faiss.

first_lane+=(library)  # after the wheel, which writes the files that it opens

library_env=$work/library-env
library_prefix=$work/library-prefix

# build_library FAISS_BUILD GPU_MODE: installs it in $library_prefix, from the current copy.
build_library() {
    rm -rf "$library_env" "$library_prefix"
    quietly micromamba create -p "$library_env" -c conda-forge "libfaiss>=1.10[build=$1]" \
        nlohmann_json xxhash
    quietly cmake -GNinja -B build/library -DFAISS_VLQ_PYTHON=OFF -DFAISS_VLQ_GPU="$2" \
        -DFAISS_VLQ_WERROR=ON -DCMAKE_PREFIX_PATH="$library_env" "$quick_build"
    quietly cmake --build build/library
    quietly cmake --install build/library --prefix "$library_prefix"
}

# build_program FOLDER: as a user would, from a copy of that folder alone, into $work/programs.
build_program() {
    local copy=$work/outside/$1
    rm -rf "$copy"
    mkdir -p "$copy"
    cp -r "$1/." "$copy"
    quietly cmake -GNinja -S "$copy" -B "$copy/build" -DCMAKE_PREFIX_PATH="$library_prefix" \
        -DCMAKE_RUNTIME_OUTPUT_DIRECTORY="$work/programs"
    quietly cmake --build "$copy/build"
}

library() {
    have_micromamba || return 0
    enter_venv library shared
    (enter_source && install_wheel)
    enter_copy library
    build_library 'cpu*openblas*' off
    build_program examples/cpp
    build_program tests/library
    FAISS_VLQ_PROGRAMS=$work/programs run_tests tests/library
}
