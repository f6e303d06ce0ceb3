#!/usr/bin/env bash
# `make wheel`: builds into dist/ a wheel for any Linux with glibc 2.28 or later, as Faiss's is,
# checks that it is one, and runs the demo from it in a new environment.
#
# With --compiler, it only installs the compiler and prints its path.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

machine=$(uname -m)
policy=manylinux_2_28_$machine
toolchain=${FAISS_VLQ_TOOLCHAIN:-$PWD/build/toolchain}
compiler=$toolchain/bin/$machine-conda-linux-gnu-g++
scratch=$PWD/build/wheel

fail() {
    echo "make wheel: $*" >&2
    exit 1
}

# A binary needs the versions of the C and C++ libraries that it was linked to. Later releases of
# GCC than 10 use parts of the C++ library that the policy does not allow.
install_toolchain() {
    local installer platform=linux-${machine/x86_64/64}
    installer=$(command -v micromamba || command -v mamba || command -v conda) ||
        fail "it takes its compiler from conda-forge; install micromamba, mamba or conda"
    rm -rf "$toolchain"
    "$installer" create --quiet --yes --prefix "$toolchain" --override-channels \
        --channel conda-forge "gxx_impl_$platform=10" "sysroot_$platform=2.28" >&2
}

if [[ ! -x $compiler ]]; then install_toolchain; fi
if [[ ${1:-} == --compiler ]]; then
    echo "$compiler"
    exit
fi

rm -rf "$scratch"
"${PYTHON:-python3}" -m venv "$scratch/tools"
export PATH=$scratch/tools/bin:$PATH
pip install --quiet --no-compile "pip>=22.3" auditwheel patchelf wheel

echo "Compiling; this takes a few minutes."
CXX=$compiler CUDAHOSTCXX=$compiler pip wheel --quiet --no-deps --wheel-dir "$scratch/built" .

# conda's compiler points what it links at its own libraries, which users do not have.
wheel unpack --dest "$scratch/unpacked" "$scratch"/built/*.whl >/dev/null
patchelf --remove-rpath "$scratch"/unpacked/*/faiss_vlq/_extension*.so
wheel pack --dest-dir "$scratch" "$scratch"/unpacked/* >/dev/null
auditwheel repair --plat "$policy" --only-plat --wheel-dir "$scratch/repaired" "$scratch"/*.whl \
    2>"$scratch/log" || fail "$(cat "$scratch/log"; auditwheel show "$scratch"/*.whl)"
result=$(echo "$scratch"/repaired/*.whl)

"${PYTHON:-python3}" -m venv --without-pip "$scratch/user"
pip --python "$scratch/user/bin/python" install --quiet --no-compile "$result"
rpath=$(patchelf --print-rpath "$scratch"/user/lib/python*/site-packages/faiss_vlq/_extension*.so)
[[ -z $rpath ]] || fail "the extension looks for libraries in $rpath"
(cd / && env -u PYTHONPATH "$scratch/user/bin/faiss-vlq" demo)

mkdir -p dist
mv "$result" dist
echo "Built dist/${result##*/}"
auditwheel show "dist/${result##*/}" | tr '\n' ' ' | grep -o 'is consistent with[^.]*'
