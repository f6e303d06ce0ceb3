"""Build, save, reload and search a small index, beside Faiss's IVFPQ.

The vectors are SIFT descriptors of public-domain and CC0 photos, and come with the package.
With --gpu, it checks the results of the GPU index against those of the CPU index instead.
"""

import argparse
import tempfile
import time
from importlib import resources
from pathlib import Path

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._benchmark.agreement import gpu_checks
from faiss_vlq._faiss.simd import simd_level
from faiss_vlq._index.gpu.devices import get_num_gpus, is_emulated, require_device
from faiss_vlq._recall import Measure

# IVFPQ also runs with four times the cells, as its usual way to get shorter residuals.
FACTORIES = ("IVF128_VLQ32,PQ8", "IVF128,PQ8", "IVF512,PQ8")
RANKS = (1, 10, 100)
SCANNED_SHARE = 1 / 8  # of IVFPQ's cells, and of VLQ's regions
# Between them, they run every step of the GPU index, under both metrics.
GPU_CODES = {"PQ8": faiss.METRIC_L2, "PQ32x4fs+SQ2": faiss.METRIC_INNER_PRODUCT}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--gpu", action="store_true", help="check the GPU against the CPU")


def run(args: argparse.Namespace) -> None:
    with (resources.files("faiss_vlq._cli") / "demo_sample.npz").open("rb") as file:
        sample = np.load(file)
        base, queries = sample["base"].astype(np.float32), sample["queries"].astype(np.float32)
    if args.gpu:
        return _check_gpu(base, queries)
    nearest = faiss.knn(queries, base, 1)[1]
    print(
        f"{len(base):,} SIFT descriptors, {len(queries):,} queries from other photos; "
        f"Faiss {faiss.__version__}, {simd_level()}, {faiss.omp_get_max_threads()} threads\n"
    )
    _row("index", "nprobe", *(f"R@{rank}" for rank in RANKS), "µs/query", "build s", "file bytes")
    with tempfile.TemporaryDirectory() as folder:
        for factory in FACTORIES:
            _row(factory, *_measure(factory, base, queries, nearest, Path(folder, "demo.index")))
    print(
        "\nR@k is the share of queries whose true nearest neighbour is among the first k results."
        "\nEach search scans an eighth of IVFPQ's cells, or of VLQ's regions."
        "\nEach vector takes 15 bytes in VLQ and 16 in IVFPQ; the rest of a file is trained tables."
        "\nFor a comparison at equal recall on your own data, see `faiss-vlq bench --help`."
    )


def _check_gpu(base: NDArray[np.float32], queries: NDArray[np.float32]) -> None:
    require_device(0)
    cells, where = "IVF128_VLQ32", f"{get_num_gpus()} GPU(s)"
    if is_emulated():  # which is slow
        base, queries = (np.ascontiguousarray(x[:n, :32]) for x, n in ((base, 512), (queries, 4)))
        cells, where = "IVF4_VLQ2", "the CUDA emulator"
    print(f"{len(base):,} SIFT descriptors and {len(queries):,} queries, on {where} and on the CPU")
    failures = 0
    for code, metric in GPU_CODES.items():
        index = faiss.index_factory(base.shape[1], f"{cells},{code}", metric)
        index.train_rounds = 1
        print(f"\n{cells},{code}, by {'L2' if metric == faiss.METRIC_L2 else 'inner product'}")
        for check in gpu_checks(index, base, queries):
            verdict = "ok" if check.passed else f"FAILED: below {check.needed:.0%}"
            print(f"  {check.name:<28}{check.agreement:7.1%}  {verdict}", flush=True)
            failures += not check.passed
    if failures:
        raise RuntimeError(f"the GPU disagrees with the CPU in {failures} of these checks")
    print("\nThe GPU agrees with the CPU. For its speed, see `faiss-vlq bench --help`.")


def _measure(
    factory: str,
    base: NDArray[np.float32],
    queries: NDArray[np.float32],
    nearest: NDArray[np.int64],
    path: Path,
) -> list[str]:
    start = time.perf_counter()
    index = faiss.index_factory(base.shape[1], factory)
    if isinstance(index, faiss.IndexIVFPQ):
        index.do_polysemous_training = False  # slow, and of no use to this search
    index.train(base)
    index.add(base)
    build_seconds = time.perf_counter() - start

    faiss.write_index(index, str(path))
    index = faiss.read_index(str(path))
    index.nprobe = round(index.nlist * SCANNED_SHARE / getattr(index, "alpha", 1))
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        _, ids = index.search(queries, RANKS[-1])
        seconds.append(time.perf_counter() - start)
    return [
        str(index.nprobe),
        *(f"{Measure(1, rank)(ids, nearest):.3f}" for rank in RANKS),
        f"{min(seconds) / len(queries) * 1e6:.1f}",
        f"{build_seconds:.1f}",
        f"{path.stat().st_size:,}",
    ]


def _row(name: str, *cells: str) -> None:
    widths = (7, 7, 7, 7, 10, 9, 12)
    print(name.ljust(17), *map(str.rjust, cells, widths), sep="", flush=True)
