# The stage that cross-compiles the extension for aarch64, and runs the kernels' tests under QEMU,
# on Debian's arm64 Python beside Faiss's aarch64 wheel. AARCH64_TESTS names others to run.

# Emulation is slow, above all at training, so this is each NEON kernel on the smaller cases.
neon_tests=(
    tests/core -k "NEON and not paper and \
        (test_kernels and not (worst or long or wide) or smooth-16-l2 or SQ3-l2)"
)

# Unpack Debian's arm64 packages in a folder. That needs no root, and leaves the system's apt alone.
unpack_arm64() {
    local state=$work/apt-arm64 package
    rm -rf "$state"
    mkdir -p "$state"/{lists,archives}/partial
    touch "$state/status"
    local apt=(apt-get -y -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state")
    "${apt[@]}" update || true  # a source of another vendor may lack arm64
    "${apt[@]}" install --download-only --no-install-recommends "${@:2}" || return
    for package in "$state"/archives/*.deb; do dpkg-deb --extract "$package" "$1" || return; done
}

aarch64() {
    local compiler=aarch64-linux-gnu-g++ system=$work/arm64
    if ! have $compiler g++-aarch64-linux-gnu || ! have qemu-aarch64 qemu-user ||
        ! command -v apt-get >/dev/null; then
        echo "skipped aarch64: it needs apt, and Debian's g++-aarch64-linux-gnu and qemu-user"
        return
    fi
    rm -rf "$system"
    quietly unpack_arm64 "$system" python3 libpython3-dev libstdc++6

    # A script stands for the interpreter, so that tests can start it too.
    mkdir "$system/run"
    cat >"$system/run/python" <<EOF
#!/bin/sh
export PYTHONHOME="$system/usr" PYTHONPATH="$system/site"
exec qemu-aarch64 -cpu neoverse-n1 -L "$system" -0 "\$0" "$system/usr/bin/python3" "\$@"
EOF
    chmod +x "$system/run/python"
    local version
    version=$("$system/run/python" -c 'import sys; print(*sys.version_info[:2], sep=".")')
    python "$root/.ci/requirements.py" --run >"$system/requirements.txt"
    quietly pip install --target "$system/site" --python-version "$version" --only-binary :all: \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        --requirement "$system/requirements.txt" pytest hypothesis

    # This Python's headers serve, as the stable ABI is the same. Debian's include the arm64 ones.
    local headers
    headers=$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')
    enter_copy aarch64
    quietly cmake -GNinja -B build -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
        -DCMAKE_CXX_COMPILER=$compiler -DPython_EXECUTABLE="$(command -v python)" \
        -DPython_INCLUDE_DIR="$headers" -DCMAKE_CXX_FLAGS="-idirafter $system/usr/include" \
        -DFAISS_VLQ_GPU=off -DFAISS_VLQ_WERROR=ON "$quick_build"
    quietly cmake --build build
    mv faiss_vlq "$system/site"

    export PATH=$system/run:$PATH OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
    if [[ ${AARCH64_TESTS:-} ]]; then read -ra neon_tests <<<"$AARCH64_TESTS"; fi
    python -m pytest -q --durations=5 "${neon_tests[@]}"
}
