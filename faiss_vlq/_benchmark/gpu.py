"""Indexes on a GPU, for a race with GpuIndexIVFPQ."""

import itertools
import shutil
import subprocess
from collections.abc import Callable, Iterator
from typing import Any

import faiss

from faiss_vlq._index.gpu.devices import is_emulated, require_device
from faiss_vlq._index.gpu.resources import standard_resources
from faiss_vlq._index.layers import innermost
from faiss_vlq._sweep.searcher import FaissSearcher, Parameters

PEER = "GpuIndexIVFPQ"
_MOST_PROBES = 2048  # that it takes


class GpuSearcher(FaissSearcher):
    """Searches `copy`, from host memory to host memory. Its bytes are those of the index's file."""

    def __init__(self, name: str, index: faiss.Index, copy: faiss.Index) -> None:
        super().__init__(name, index)
        self._bytes, self.index = super().stored_bytes(), copy

    def set(self, parameters: Parameters) -> None:
        space = getattr(faiss, "GpuParameterSpace", faiss.ParameterSpace)()
        for name, value in parameters.items():
            space.set_index_parameter(self.index, name, value)

    def stored_bytes(self) -> int:
        return self._bytes


class Gpu:
    """The first one. All indexes share its resources, and stay on it until the race ends."""

    def __init__(self) -> None:
        require_device(0)
        self._resources = standard_resources()
        if self._resources is None and not is_emulated():
            raise ValueError(f"--gpu needs faiss-gpu in place of faiss-cpu, for its {PEER}")

    def __str__(self) -> str:
        if is_emulated():
            return "the CUDA emulator, with the peer on the CPU, so these times mean nothing"
        if not shutil.which("nvidia-smi"):
            return "GPU 0"
        query = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
        names = subprocess.run(query, capture_output=True, text=True, check=False).stdout
        return f"GPU 0 of: {'; '.join(names.splitlines())}"

    def ours(self, key: str, index: faiss.Index) -> GpuSearcher:
        copy = faiss.index_cpu_to_gpu(self._resources, 0, index)
        _warm_up(copy)
        return GpuSearcher(key, index, copy)

    def peers(
        self, key: str, index: faiss.Index, say: Callable[[str], None]
    ) -> Iterator[GpuSearcher]:
        """With each choice of float16 tables and of precomputed terms that Faiss takes."""
        for halves, precomputed in itertools.product((True, False), repeat=2):
            name = key
            if halves:
                name += ", useFloat16"
            if precomputed:
                name += ", usePrecomputed"
            try:
                copy = self._stock_copy(index, useFloat16=halves, usePrecomputed=precomputed)
                _warm_up(copy)
            except RuntimeError as error:
                say(f"Faiss refuses {name}: {error}")
                continue
            searcher = GpuSearcher(name, index, copy)
            searcher.nlist = min(searcher.nlist, _MOST_PROBES)
            yield searcher

    def _stock_copy(self, index: faiss.Index, **choices: Any) -> faiss.Index:
        if is_emulated():  # which cannot run Faiss's kernels
            return index
        options = faiss.GpuClonerOptions()
        options.indicesOptions = (
            faiss.INDICES_32_BIT if index.ntotal < 2**31 else faiss.INDICES_64_BIT
        )
        for name, value in choices.items():
            setattr(options, name, value)
        return faiss.index_cpu_to_gpu(self._resources, 0, index, options)


def flat_key(key: str) -> str:
    """A GPU compares all centroids."""
    return key.replace("_HNSW32", "")


def _warm_up(index: faiss.Index) -> None:
    """The first search loads the kernels."""
    innermost(index).nprobe = 1
    index.search(faiss.rand((1, index.d)), 1)
