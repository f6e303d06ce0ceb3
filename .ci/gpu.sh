# The stages for the GPU index. None needs a GPU.

block[cuda12]=cuda-nvcc

# The build that runs wherever faiss-gpu does. To save time it is only for Volta, which CUDA 13 has
# dropped; the wheel has the other architectures.
cuda12() {
    have_micromamba || return 0
    enter_source
    enter_venv cuda12 shared
    CUDAARCHS=70-real documented "${block[cuda12]}"
    run_tests tests/gpu/test_gpu_absent.py
    quietly micromamba install -p build/cuda12 -c conda-forge cuda-nvdisasm
    PATH=$PATH:$PWD/build/cuda12/bin
    CUDACXX=$PWD/build/cuda12/bin/nvcc python benchs/gpu_instructions.py 80 --most 60
}

# The sanitized build again, with its emulator in place of the CUDA runtime of the real faiss-gpu.
stand_in() {
    [[ $(uname -m) == x86_64 ]] || return 0
    if [[ $wanted != *" sanitize "* ]]; then (sanitize); fi
    enter_copy stand_in
    export PATH=$work/venvs/sanitize/bin:$PATH
    quietly pip install --no-compile --target site faiss-gpu
    rm -rf site/numpy*  # which would hide the one that the other packages were chosen for

    export PYTHONPATH=$PWD/tests/support/cuda_emulator/in_place_of_cuda:$PWD/site
    preload_sanitizer
    # Otherwise the tests would pass without Faiss's resources.
    (cd / && python -c 'import faiss; assert faiss.get_num_gpus() == 2')
    # Those left out use nothing of Faiss's that the rest do not, and take longest.
    run_tests --capture=sys tests/gpu \
        --ignore=tests/gpu/test_{cuda_emulator,gpu_launches,gpu_links,gpu_recall}.py \
        -k "not (build_and_search or shards_on_gpus or every_shape or codes_are_those or demo_finds)" \
        --deselect tests/gpu/test_gpu_storage.py::test_an_upload_larger_than_the_pinned_buffer
    rm -rf site  # gigabytes
}

# The C++ class against conda-forge's CUDA build of Faiss, with the emulator in place of the CUDA
# runtime. After the `library` stage, only the GPU's files are left to compile.
gpu_library() {
    [[ $(uname -m) == x86_64 ]] || return 0
    have_micromamba || return 0
    if [[ -f $work/logs/library.passed ]]; then cd "$work/library"; else enter_copy library; fi
    build_library 'cuda*openblas*' emulated
    CUDA_EMULATOR=$PWD/tests/support/cuda_emulator build_program tests/gpu/library
    "$work/programs/gpu_promises" tests/index_file/golden
    rm -rf "$library_env"  # gigabytes
}

first_lane+=(cuda12 gpu_library)
second_lane+=(stand_in)
