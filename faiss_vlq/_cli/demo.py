"""Build, save, reload and search a small index, beside Faiss's IVFPQ.

The vectors are SIFT descriptors of public-domain and CC0 photos, and come with the package.
"""

import argparse
import tempfile
import time
from importlib import resources
from pathlib import Path

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._faiss.simd import simd_level

# IVFPQ also runs with four times the cells, as its usual way to get shorter residuals.
FACTORIES = ("IVF128_VLQ32,PQ8", "IVF128,PQ8", "IVF512,PQ8")
RANKS = (1, 10, 100)
SCANNED_SHARE = 1 / 8  # of IVFPQ's cells, and of VLQ's regions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The demo has none."""


def run(args: argparse.Namespace) -> None:
    with (resources.files("faiss_vlq._cli") / "demo_sample.npz").open("rb") as file:
        sample = np.load(file)
        base, queries = sample["base"].astype(np.float32), sample["queries"].astype(np.float32)
    nearest = faiss.knn(queries, base, 1)[1]
    print(
        f"{len(base):,} SIFT descriptors, {len(queries):,} queries from other photos; "
        f"Faiss {faiss.__version__}, {simd_level()}, {faiss.omp_get_max_threads()} threads\n"
    )
    _row("index", "nprobe", *(f"R@{rank}" for rank in RANKS), "us/query", "build s", "file bytes")
    with tempfile.TemporaryDirectory() as folder:
        for factory in FACTORIES:
            _row(factory, *_measure(factory, base, queries, nearest, Path(folder, "demo.index")))
    print(
        "\nR@k is the share of queries whose true nearest neighbour is among the first k results."
        "\nEach search scans an eighth of IVFPQ's cells, or of VLQ's regions."
        "\nEach vector takes 15 bytes in VLQ and 16 in IVFPQ; the rest of a file is trained tables."
        "\nFor a comparison at equal recall on your own data, see `faiss-vlq bench --help`."
    )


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
        *(f"{(ids[:, :rank] == nearest).any(axis=1).mean():.3f}" for rank in RANKS),
        f"{min(seconds) / len(queries) * 1e6:.1f}",
        f"{build_seconds:.1f}",
        f"{path.stat().st_size:,}",
    ]


def _row(name: str, *cells: str) -> None:
    widths = (7, 7, 7, 7, 10, 9, 12)
    print(name.ljust(17), *map(str.rjust, cells, widths), sep="", flush=True)
