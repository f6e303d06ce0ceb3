"""With no GPU, asking for one is an error that names the cause, and nothing else is affected."""

import inspect
import os
import re
import shutil
import subprocess
import sys

import faiss
import pytest
from gpus import cpu_index, options, resources, vectors

import faiss_vlq
from faiss_vlq._hooks import gpu
from faiss_vlq._index.gpu.devices import BUILT

no_gpu = pytest.mark.skipif(faiss_vlq.get_num_gpus() > 0, reason="there is a GPU")

REQUESTS = {
    "constructor": lambda index: faiss_vlq.GpuIndexIVFVLQ(None, index),
    "one": lambda index: faiss.index_cpu_to_gpu(resources(), 0, index),
    "all": faiss.index_cpu_to_all_gpus,
    "list": lambda index: faiss.index_cpu_to_gpus_list(index, gpus=[0, 1]),
    "shards": lambda index: faiss.index_cpu_to_gpu_multiple_py(
        [resources(), resources()], faiss.IndexPreTransform(index), options(shard=True)
    ),
}


@no_gpu
@pytest.mark.parametrize("way", REQUESTS)
def test_the_error_names_the_cause(way):
    index = cpu_index(50)
    with pytest.raises(RuntimeError, match=r"no GPU can be used: .*(driver|without GPU support)"):
        REQUESTS[way](index)
    assert (index.search(vectors(1), 1)[1] == 0).all()


@no_gpu
@pytest.mark.skipif(not BUILT or not shutil.which("cc"), reason="needs a CUDA build, and cc")
def test_a_driver_that_is_too_old_is_named(tmp_path):
    """The real CUDA runtime, over a driver library that tells its version and can do no more."""
    source = "int cuDriverGetVersion(int* version) { *version = 10020; return 0; }"
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "libcuda.so.1"]
    subprocess.run(command, input=source, text=True, check=True)
    program = "import faiss, faiss_vlq; faiss_vlq._native.require_device(0)"
    environment = os.environ | {"LD_LIBRARY_PATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )
    assert re.search(r"too old: it supports CUDA 10\.2.*update the driver", done.stderr)


@no_gpu
def test_faiss_cpu_still_looks_like_faiss_cpu():
    assert hasattr(faiss, "index_cpu_to_gpu") == hasattr(faiss, "StandardGpuResources")


def test_other_names_are_missing_as_before():
    with pytest.raises(AttributeError, match="module 'faiss' has no attribute 'nothing'"):
        faiss.nothing  # noqa: B018


def test_stock_indexes_reach_faiss_even_if_the_hooks_are_installed_twice(monkeypatch):
    gpu.install()
    calls = []
    wrappers = vars(faiss.gpu_wrappers)
    monkeypatch.setitem(wrappers, "GpuResourcesVector", None)  # how Faiss tells a CUDA build
    monkeypatch.setitem(wrappers, "StandardGpuResources", lambda: "resources")
    monkeypatch.setitem(wrappers, "index_cpu_to_gpu_multiple_py", lambda *args: calls.append(args))
    flat = faiss.IndexFlatL2(4)
    faiss.index_cpu_to_gpus_list(flat, gpus=[3, 4])
    assert calls == [(["resources"] * 2, flat, None, [3, 4])]
    assert (
        str(inspect.signature(faiss.index_cpu_to_gpus_list))
        == "(index, co=None, gpus=None, ngpu=-1)"
    )
