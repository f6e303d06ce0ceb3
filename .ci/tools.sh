# What the stages of .ci/run share.

python=${PYTHON:-python3}

# Run a command, and show its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) || { echo "$output"; return 1; }
}

# Install Debian's packages, if this runs as root and there is apt. The caller checks the result.
apt_install() {
    if [[ $EUID != 0 ]] || ! command -v apt-get >/dev/null; then return 0; fi
    (
        flock 9
        if [[ ! -f $work/logs/.apt-updated ]]; then apt-get update || true; fi
        touch "$work/logs/.apt-updated"
        DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "$@"
    ) >>"$work/apt.log" 2>&1 9>"$work/apt.lock" || echo "could not install $*; see $work/apt.log"
}

# have PROGRAM PACKAGE...: whether the program is there, after installing its packages if need be.
have() {
    command -v "$1" >/dev/null || apt_install "${@:2}"
    command -v "$1" >/dev/null
}

# have_header HEADER PACKAGE...: the same for a header of the system.
have_header() {
    [[ -f /usr/include/$1 ]] || apt_install "${@:2}"
    [[ -f /usr/include/$1 ]]
}

# An option for CMake, for a build that shares no object with another.
quick_build=-DCMAKE_PROJECT_INCLUDE=$root/.ci/quick_build.cmake

# Several documented commands compile the same sources, each in a temporary folder of its own.
use_ccache() {
    have ccache ccache || return 0
    export CMAKE_CXX_COMPILER_LAUNCHER=ccache CMAKE_CUDA_COMPILER_LAUNCHER=ccache
    export CCACHE_DIR=$work/ccache CCACHE_BASEDIR=${TMPDIR:-/tmp}
    export CCACHE_SLOPPINESS=include_file_ctime,include_file_mtime,locale
}

# Unpack the sdist as $work/NAME, and go there.
enter_copy() {
    rm -rf "${work:?}/$1"
    mkdir "$work/$1"
    tar -xf "$work"/dist/*.tar.gz -C "$work/$1" --strip-components 1
    cd "$work/$1"
}

# enter_venv NAME [shared]: activate a new environment, with the pip that Python comes with.
enter_venv() {
    local folder=$work/venvs/$1
    "$python" -m venv --clear "$folder"
    export PATH=$folder/bin:$PATH
    if [[ ${2:-} == shared ]]; then share_packages; fi
}

# Let the active environment fall back on the packages that `prepare` installed.
share_packages() {
    local where='import sysconfig; print(sysconfig.get_path("purelib"))'
    "$work/venv/bin/python" -c "$where" >"$(python -c "$where")/shared.pth"
    export MPI4PY_LIBMPI=$work/venv/lib  # mpi4py looks only in the active environment
}

# Run the blocks of install commands in the docs that these arguments select; see documented.py.
documented() {
    local script
    script=$("$work/venv/bin/python" "$root/.ci/documented.py" "$@")
    sed 's/^/$ /' <<<"$script"
    PIP_COMPILE=0 quietly bash -e -c "$script"
}

# Run tests, from the current copy, against the installed package and not its sources.
run_tests() {
    rm -rf faiss_vlq
    python -m pytest -q --numprocesses=auto --maxprocesses=4 --dist=loadfile --durations=5 "$@"
}
