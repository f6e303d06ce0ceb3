"""The host's time for a query on the GPU index, in an emulated build that skips the kernels.

The emulator still makes the copies to and from its device, and the time that takes is shown apart.
The vectors are synthetic. This says nothing of the time that a GPU or its driver takes.
"""

import ctypes
import sys
import time

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq import GpuIndexIVFVLQ
from faiss_vlq._benchmark import markdown_table
from faiss_vlq._index.gpu.devices import is_emulated
from faiss_vlq._sweep.timing import machine

D, QUERIES = 128, 10_000


def main() -> None:
    if not is_emulated():
        raise SystemExit("this needs a build with FAISS_VLQ_GPU=emulated")
    index = faiss.index_factory(D, "IVF256_VLQ16,PQ8")
    index.train_rounds, index.alpha = 0, 0.25
    index.train(faiss.randn((10_000, D), 1))
    index.add(faiss.randn((10_000, D), 2))
    gpu, queries = GpuIndexIVFVLQ(None, index), faiss.randn((QUERIES, D), 3)
    emulator = ctypes.CDLL(sys.modules["faiss_vlq._extension"].__file__)
    emulator.cuda_emulator_skip_kernels(True)
    working = emulator.cuda_emulator_working_nanoseconds
    working.restype = ctypes.c_size_t

    def nanoseconds(distances: NDArray[np.float32], ids: NDArray[np.int64]) -> tuple[int, int]:
        start, before = time.perf_counter_ns(), working()
        gpu.search(queries, ids.shape[1], D=distances, I=ids)
        emulated = working() - before
        return time.perf_counter_ns() - start - emulated, emulated

    rows = []
    for k in 10, 100:
        results = np.empty((QUERIES, k), np.float32), np.empty((QUERIES, k), np.int64)
        least = min(nanoseconds(*results) for _ in range(9))
        rows.append([str(k), *(f"{each / QUERIES / 1000:.2f}" for each in least)])
    print(f"{QUERIES:,} queries of d = {D} at once; {machine()}")
    print(markdown_table(["k", "host, µs a query", "the emulator's copies"], rows))


if __name__ == "__main__":
    main()
