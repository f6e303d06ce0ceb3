# The stages of .ci/run. They install the project with the very commands that the docs give.

oldest_faiss=1.14.2

# What tells apart the blocks of the docs that stages run by name. `installs` runs all others.
declare -A block=([git]="git+file:" [faiss_gpu]="pip install faiss-gpu" [conda]="-n vlq")

# The tests that depend on the build of Faiss, and those that drive the native code hardest.
faiss_facing_tests=(
    tests/{hooks,index} tests/index_file/test_{golden,limits,mapped,round_trips}.py
    --ignore=tests/hooks/test_frameworks.py --ignore=tests/index/test_stateful.py
)
native_tests=(tests/{core,index,index_file,gpu} tests/hooks/test_{wrapper*,stock_indexes}.py)

prepare() {
    have "${CXX:-c++}" g++ || { echo "there is no C++ compiler"; return 1; }
    have make make || { echo "there is no make"; return 1; }
    have "$python" python3 || { echo "there is no $python"; return 1; }
    "$python" -c 'import ensurepip, os, sysconfig
assert os.path.exists(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null ||
        apt_install python3-dev python3-venv
    "$python" -m venv "$work/venv"
    quietly pip install --no-compile --upgrade pip build
    python "$root/.ci/requirements.py" >"$work/requirements.txt"
    quietly pip install --no-compile --upgrade --requirement "$work/requirements.txt"
    rm -rf "$work/dist" "$root"/*.egg-info
    quietly python -m build --sdist --no-isolation --outdir "$work/dist" "$root"
}

lint() {
    cd "$root"
    local status=0
    ruff check || status=1
    ruff format --check || status=1
    quietly lint-imports --no-cache || status=1
    mypy --cache-dir "$work/mypy" || status=1
    find benchs core examples format gpu index library python tests -regex '.*\.\(h\|cpp\|cu\|cuh\)' -print0 |
        xargs -0 clang-format --dry-run --Werror || status=1
    return $status
}

# The first lane builds in one place, with one compiler and one set of options, so that after the
# wheel ccache has every object. Without micromamba, that compiler is the system's.
enter_source() {
    enter_copy source
    export CMAKE_ARGS=-DFAISS_VLQ_WERROR=ON FAISS_VLQ_GPU=off FAISS_VLQ_TOOLCHAIN=$work/toolchain
    if command -v micromamba >/dev/null; then
        CUDAHOSTCXX=$(bash .ci/manylinux.sh --compiler)
        export CUDAHOSTCXX CMAKE_ARGS="$CMAKE_ARGS -DCMAKE_CXX_COMPILER=$CUDAHOSTCXX"
    fi
}

# The wheel that the other stages test.
wheel() {
    enter_source
    if command -v nvcc >/dev/null; then FAISS_VLQ_GPU=cuda; fi
    echo "-- with FAISS_VLQ_GPU=$FAISS_VLQ_GPU"
    if have_micromamba; then
        make wheel PYTHON="$python"
    else
        quietly pip wheel --no-deps --wheel-dir dist .
    fi
    cp dist/*.whl "$work/dist"
}

# Into the active environment. The wheel is built first if its stage was not asked for.
install_wheel() {
    if ! compgen -G "$work/dist/*.whl" >/dev/null; then
        quietly pip wheel --no-deps --wheel-dir "$work/dist" .
    fi
    quietly python -m pip install --force-reinstall --no-deps "$work"/dist/*.whl
}

# run_tests_on NAME FOLDER TEST...: with the Faiss that is imported, which must lie in FOLDER.
run_tests_on() {
    python -c 'import faiss, sys
assert faiss.__file__.startswith(sys.argv[2]), faiss.__file__
print(f"-- on {sys.argv[1]}: Faiss {faiss.__version__}")' "$1" "$2"
    run_tests "${@:3}"
}

# In an environment of its own, or those that share the packages would take its build for theirs.
suite() {
    enter_source
    enter_venv suite shared
    install_wheel
    run_tests_on "the newest faiss-cpu" "$work/venv/"
}

other_faiss() {
    enter_source
    enter_venv oldest shared
    quietly pip install --no-compile --no-deps "faiss-cpu==$oldest_faiss"
    install_wheel
    run_tests_on "the oldest faiss-cpu" "$work/venvs/oldest/" -rfE "${faiss_facing_tests[@]}"

    [[ $(uname -m) == x86_64 ]] || return 0
    enter_source
    enter_venv faiss_gpu
    documented "${block[faiss_gpu]}"
    (cd / && python -c 'import faiss_vlq')
    install_wheel
    share_packages
    run_tests_on faiss-gpu "$work/venvs/faiss_gpu/" -rfE "${faiss_facing_tests[@]}" tests/gpu
    rm -rf "$work/venvs/faiss_gpu"  # gigabytes
}

have_micromamba() {
    export MAMBA_ROOT_PREFIX=$work/mamba MAMBA_ALWAYS_YES=true
    command -v micromamba >/dev/null || { echo "skipped ${FUNCNAME[1]}: there is no micromamba"; return 1; }
}

conda() {
    have_micromamba || return 0
    enter_source
    local prefix=$MAMBA_ROOT_PREFIX/envs/vlq
    rm -rf "$prefix"
    documented "${block[conda]}"
    export PATH=$prefix/bin:$PATH
    (cd / && python -c 'import faiss_vlq')
    quietly python -m pip install --no-compile pytest pytest-xdist
    install_wheel  # one binary serves every Faiss
    run_tests_on "conda-forge's faiss-cpu" "$prefix/" -rfE "${faiss_facing_tests[@]}" tests/jobs/test_shards.py
}

# Builds the conda package with conda-forge's compilers, and runs the recipe's tests.
recipe() {
    have_micromamba || return 0
    enter_copy recipe
    quietly micromamba create -n recipe -c conda-forge rattler-build
    unset CMAKE_CXX_COMPILER_LAUNCHER
    quietly micromamba run -n recipe rattler-build build -c conda-forge --recipe conda
    ls output/linux-*/*.conda
}

installs() {
    enter_source
    enter_venv installs shared
    documented --but "${block[@]}"
}

# Python itself is not instrumented, so the runtime must be loaded first, with the C++ library
# whose exceptions it intercepts. Python frees little at exit, which would pass for leaks.
preload_sanitizer() {
    local library preload=()
    for library in libasan.so libstdc++.so; do
        preload+=("$(${CXX:-c++} -print-file-name=$library)")
    done
    export LD_PRELOAD=${preload[*]} ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1
}

# Whether the AVX-512 kernels can be emulated here.
can_emulate_avx512() {
    grep -qw avx2 /proc/cpuinfo || { echo "skipped AVX-512: emulating it needs AVX2"; return 1; }
    have_header simde/x86/avx512.h libsimde-dev ||
        { echo "skipped AVX-512: emulating it needs Debian's libsimde-dev"; return 1; }
}

# On a processor that has AVX-512, a build with the real instructions would pass the same tests.
check_that_avx512_is_emulated() {
    local extension
    extension=$(cd / && python -c 'from faiss_vlq import _extension
from faiss_vlq._faiss.simd import supported_levels
assert {"AVX512", "AVX512_VBMI"} <= set(supported_levels())
print(_extension.__file__)')
    LD_PRELOAD='' objdump --disassemble --no-show-raw-insn "$extension" |
        awk '/%ymm/ { avx2 = 1 } /%zmm/ { avx512 = 1 } END { exit avx512 || !avx2 }' ||
        { echo "the extension has AVX-512 instructions"; return 1; }
    echo "-- the AVX-512 kernels are emulated"
}

sanitize() {
    enter_copy sanitize
    enter_venv sanitize shared
    local emulate=OFF
    if can_emulate_avx512; then emulate=ON; fi
    export FAISS_VLQ_GPU=emulated PIP_NO_CACHE_DIR=1 CMAKE_ARGS="-DFAISS_VLQ_WERROR=ON
        -DFAISS_VLQ_EMULATE_AVX512=$emulate -DFAISS_VLQ_SANITIZE=address,undefined
        -DCMAKE_CXX_FLAGS_RELEASE=-O1 '$quick_build'"
    if have git git; then
        git init --quiet
        git add .
        git -c user.name=ci -c user.email=ci@localhost -c commit.gpgsign=false commit -qm sdist
        documented "${block[git]}"
    else
        quietly pip install --no-deps .
    fi

    preload_sanitizer
    # Without a device, the GPU tests would only be skipped.
    (cd / && python -c 'import faiss_vlq; assert faiss_vlq.get_num_gpus() > 0')
    if [[ $emulate == ON ]]; then
        check_that_avx512_is_emulated
        export FAISS_SIMD_LEVEL=AVX2  # for the tests that do not try each level; it is faster
    fi
    # The sanitizers have seen the portable kernels at work on all but these largest cases, and the
    # suite's further cases of recall take the same paths as the first.
    run_tests --capture=sys "${native_tests[@]}" \
        -k "not (NONE and (long or wide or worst)) and not (target_is_met and not built-1)"
}
