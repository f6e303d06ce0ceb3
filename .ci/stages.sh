# The stages of .ci/run. Two builds serve them all:
#   the wheel      from the sdist, with CUDA where there is nvcc
#   the sanitized  from a git URL, with ASan, UBSan, and the GPU and VBMI emulated

python=${PYTHON:-python3}
oldest_faiss=1.14.2

# The tests that depend on the build of Faiss, and those that drive the native code hardest.
faiss_facing_tests=(tests/{index,index_file,gpu,hooks} --ignore=tests/hooks/test_frameworks.py)
native_tests=(tests/{core,index,index_file,gpu} tests/hooks/test_wrappers.py)

quietly() {
    "$@" >"$work/command.log" 2>&1 || { cat "$work/command.log"; return 1; }
}

# Unpack the sdist as $work/NAME, and go there.
enter_copy() {
    rm -rf "${work:?}/$1"
    mkdir "$work/$1"
    tar -xf "$work"/dist/*.tar.gz -C "$work/$1" --strip-components 1
    cd "$work/$1"
}

prepare() {
    mkdir -p "$work"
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
    lint-imports --no-cache >"$work/command.log" || { cat "$work/command.log"; status=1; }
    mypy --cache-dir "$work/mypy" || status=1
    find core gpu python tests -regex '.*\.\(h\|cpp\|cu\|cuh\)' -print0 |
        xargs -0 clang-format --dry-run --Werror || status=1
    return $status
}

aarch64() {
    local compiler=aarch64-linux-gnu-g++
    if ! command -v $compiler >/dev/null && [[ ${CI:-} && $EUID == 0 ]]; then
        { apt-get update && apt-get install -y --no-install-recommends g++-aarch64-linux-gnu; } \
            >"$work/command.log" 2>&1 || true
    fi
    if ! command -v $compiler >/dev/null; then
        echo "skipped: there is no $compiler (Debian's g++-aarch64-linux-gnu)"
        return
    fi
    enter_copy aarch64
    printf '%s\n' 'cmake_minimum_required(VERSION 3.26)' 'project(core_alone CXX)' \
        'add_subdirectory(core)' >CMakeLists.txt
    quietly cmake -GNinja -B build -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
        -DCMAKE_CXX_COMPILER=$compiler -DCMAKE_CXX_FLAGS="-Wall -Wextra -Werror"
    quietly cmake --build build
    echo "the core compiles for aarch64"
}

# Run tests, from the current copy, against the installed package and not its sources.
run_tests() {
    rm -rf faiss_vlq
    python -m pytest -q --numprocesses=auto --maxprocesses=4 --dist=loadfile --durations=5 "$@"
}

# The one wheel, beside another build of Faiss.
run_tests_on() {
    local site=$work/faiss/${1%%=*}
    rm -rf "$site"
    # Without NumPy, which would hide the one that the other packages were chosen for.
    quietly pip install --no-compile --target "$site" "$1"
    rm -rf "$site"/numpy*
    PYTHONPATH=$site python -c 'import faiss, sys
assert faiss.__file__.startswith(sys.argv[1]), faiss.__file__
print(f"-- on {sys.argv[2]}: Faiss {faiss.__version__}")' "$site" "$1"
    PYTHONPATH=$site run_tests -rfE "${@:2}"
    rm -rf "$site"
}

install_wheel() {
    local gpu=off
    if command -v nvcc >/dev/null; then gpu=cuda; fi
    if ! compgen -G "$work/dist/*.whl" >/dev/null; then
        echo "-- building the wheel with FAISS_VLQ_GPU=$gpu"
        FAISS_VLQ_GPU=$gpu CMAKE_ARGS=-DFAISS_VLQ_WERROR=ON quietly pip wheel --no-deps \
            --no-cache-dir --wheel-dir "$work/dist" "$work"/dist/*.tar.gz
    fi
    quietly pip install --force-reinstall --no-deps "$work"/dist/*.whl
}

wheel() {
    enter_copy wheel
    install_wheel
    echo "-- the demo, with nothing but what the wheel asks for"
    "$python" -m venv --clear --without-pip "$work/user"
    quietly pip --python "$work/user/bin/python" install --no-compile "$work"/dist/*.whl
    (cd / && "$work/user/bin/faiss-vlq" demo)

    run_tests_on "faiss-cpu==$oldest_faiss" "${faiss_facing_tests[@]}"
    if [[ $(uname -m) == x86_64 ]]; then run_tests_on faiss-gpu "${faiss_facing_tests[@]}"; fi
}

sanitize() {
    enter_copy sanitize
    local source=$PWD
    if command -v git >/dev/null; then
        git init --quiet
        git add .
        git -c user.name=ci -c user.email=ci@localhost -c commit.gpgsign=false commit -qm sdist
        source=git+file://$PWD
    fi
    (cd / && FAISS_VLQ_GPU=emulated CMAKE_ARGS="-DFAISS_VLQ_WERROR=ON -DFAISS_VLQ_EMULATE_VBMI=ON
        -DFAISS_VLQ_SANITIZE=address,undefined -DCMAKE_CXX_FLAGS_RELEASE=-O1" \
        quietly pip install --force-reinstall --no-deps --no-cache-dir "$source")

    # Python itself is not instrumented, so the runtime must be loaded first, with the C++ library
    # whose exceptions it intercepts. Python frees little at exit, which would pass for leaks.
    local library preload=()
    for library in libasan.so libstdc++.so; do
        preload+=("$(${CXX:-c++} -print-file-name=$library)")
    done
    export LD_PRELOAD=${preload[*]} ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1
    # Without a device, the GPU tests would only be skipped.
    (cd / && python -c 'import faiss_vlq; assert faiss_vlq.get_num_gpus() > 0')
    run_tests --capture=sys "${native_tests[@]}"
}

suite() {
    enter_copy suite
    install_wheel
    python -c 'import faiss; print(f"-- on the newest faiss-cpu: Faiss {faiss.__version__}")'
    run_tests
}
