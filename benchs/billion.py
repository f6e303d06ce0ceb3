"""A billion entries of 8 PQ bytes, in VLQ's two kinds of code and in Faiss's FastScan.

The codes are synthetic, and VLQ's repeat after 1,024 cells, so this shows capacity and speed,
and nothing about recall. The centroids are vectors of the data set, the codebooks are trained on
it, and its queries are searched. Each index has a process to itself, and needs up to 16 GB for VLQ
and 18 for FastScan.
"""

import argparse
import ctypes
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import _common
import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._benchmark import Dataset, FaissSearcher, machine, markdown_table, threads
from faiss_vlq._cli._arguments import fraction
from faiss_vlq._index_file import notes

NPROBE, ALPHA, K = 64, 0.25, 100
TRAINING_VECTORS, DISTINCT_CELLS, REPEATS = 10_000, 1024, 5
POOL_BYTES = 1_000_000
# Sizes are log-normal. This spread gives cells an imbalance factor of 1.19, as k-means does on
# SIFT, and the regions within a cell one of 1.6.
CELL_SIGMA, REGION_SIGMA = 0.42, 0.7

Sizes = NDArray[np.int64]  # of each cell's regions


def trained(key: str, data: Dataset) -> faiss.Index:
    """Real vectors stand in for k-means centroids, which would change no size."""
    path = _common.cache_of(data) / f"{key}.untrained-centroids.faiss-{faiss.__version__}"
    if not path.exists():
        index = faiss.index_factory(data.d, key)
        centroids = np.array(data.base[: index.nlist], np.float32)
        index.quantizer.train(centroids)
        index.quantizer.add(centroids)
        if "VLQ" in key:
            index.train_rounds = 1
        index.train(np.array(data.base[-TRAINING_VECTORS:], np.float32))
        path.parent.mkdir(exist_ok=True)
        notes.save(index, path)
    return notes.load(path)


def region_sizes(nlist: int, nedge: int, n: int) -> Sizes:
    rng = np.random.default_rng(0)
    shares = rng.lognormal(0, REGION_SIGMA, (nlist, nedge))
    shares *= rng.lognormal(0, CELL_SIGMA, (nlist, 1)) / shares.sum(axis=1, keepdims=True)
    return rng.multinomial(n, shares.ravel() / shares.sum()).reshape(nlist, nedge)


def fill_vlq(index: faiss.Index, real: NDArray[np.float32], sizes: Sizes) -> None:
    """Adds to a few cells and loads copies of them, as a file is loaded, into all.

    Adding computes a bias for each entry, which would take minutes. Each byte of a code is drawn
    from the codes of the `real` vectors.
    """
    rng, cell_bytes = np.random.default_rng(1), index.coarse_code_size()
    columns = index.sa_encode(real).T
    for cell, counts in enumerate(sizes):
        codes = np.column_stack([rng.choice(column, counts.sum()) for column in columns])
        # A code starts with its cell, least significant byte first, and then its edge.
        codes[:, :cell_bytes] = list(cell.to_bytes(cell_bytes, "little"))
        codes[:, cell_bytes] = np.repeat(np.arange(index.nedge), counts)
        index.add_sa_codes(codes)
    index._core.repeat_cells(len(sizes))


def fill_fastscan(index: faiss.Index, sizes: Sizes) -> None:
    """In place, as any bytes are valid blocks of 4-bit codes."""
    rng, lists, first = np.random.default_rng(1), index.invlists, 0
    pool = rng.integers(
        256, size=(sizes.max() + index.bbs) * index.code_size + POOL_BYTES, dtype=np.uint8
    )
    for cell, size in enumerate(sizes.ravel().tolist()):
        if size:
            lists.resize(cell, size)
            count = -(-size // index.bbs) * index.bbs * index.code_size
            faiss.rev_swig_ptr(lists.get_codes(cell), count)[:] = pool[first % POOL_BYTES :][:count]
            faiss.rev_swig_ptr(lists.get_ids(cell), size)[:] = np.arange(first, first + size)
            first += size
    index.ntotal = first


def measure(key: str, n: int, args: argparse.Namespace) -> dict[str, float]:
    data = _common.load(args)
    index, vlq = trained(key, data), "VLQ" in key
    if vlq:
        distinct = math.gcd(index.nlist, DISTINCT_CELLS)
        sizes = region_sizes(distinct, index.nedge, -(-n * distinct // index.nlist))
        fill_vlq(index, np.array(data.base[-1000:], np.float32), sizes)
    else:
        fill_fastscan(index, sizes := region_sizes(index.nlist, 1, n))
    if index.ntotal < n:
        raise RuntimeError(f"{key} holds {index.ntotal:,} entries, not {n:,}")

    figures: dict[str, float] = {}
    nested = {"quantizer_nprobe": 8, "quantizer_k_factor_rf": 2}
    FaissSearcher(key, index).set({"nprobe": NPROBE, **({"alpha": ALPHA} if vlq else nested)})

    def microseconds(index: faiss.Index, k: int) -> float:
        with threads(1):
            seconds = min(_common.timed(index.search, data.queries, k)[1] for _ in range(REPEATS))
        return seconds / len(data.queries) * 1e6

    faiss.cvar.indexIVF_stats.reset()
    figures["query"] = microseconds(index, K)
    if vlq:
        figures["scanned"] = faiss.cvar.indexIVF_stats.ndis / REPEATS / len(data.queries)
        figures["record"] = index.code_size - 1 + 2  # without the edge, and with the bias
        index.alpha = 1e-9  # which leaves one region
        figures["before"] = microseconds(index, 1)
    else:
        figures["scanned"] = sizes[index.quantizer.assign(data.queries, NPROBE)].sum(axis=1).mean()
        figures["record"] = index.code_size
        figures["before"] = microseconds(index.quantizer, NPROBE)
    return figures | {"peak": _common.peak_gigabytes()}


def read_microseconds(total: int, scanned: int, pieces: int, queries: int) -> float:
    """To read `scanned` of `total` bytes, in `pieces` at random places, fetching ahead at best."""
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("_read_pieces.cpp"), f"{folder}/read.so"
        subprocess.run(["c++", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
        read = ctypes.CDLL(library).read_pieces
    read.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_size_t] * 3
    lines, rng = max(round(scanned / pieces / 64), 1), np.random.default_rng(0)
    memory = np.ones(total, np.uint8)  # on huge pages, as the index is

    def seconds(ahead: int) -> float:
        places = rng.integers(total // (64 * lines), size=pieces * queries)
        arguments = memory.ctypes.data, places.ctypes.data, len(places), lines, ahead
        return _common.timed(read, *arguments)[1]

    return min(map(seconds, (0, 16, 32, 64, 128) * REPEATS)) / queries * 1e6


def main() -> None:
    parser = _common.dataset_parser(__doc__, queries=200)
    parser.add_argument("--scale", type=fraction, default=1, help="shrinks entries and cells alike")
    parser.add_argument("--train", action="store_true", help="only train; needs no quiet machine")
    args = parser.parse_args()
    n, nlist = round(10**9 * args.scale), round(65536 * args.scale)
    keys = [f"IVF{nlist}_VLQ64,PQ16x4fs", f"IVF{nlist}_VLQ64,PQ8"]
    keys += [f"IVF{4 * nlist}(IVF{math.isqrt(4 * nlist)},PQ64x4fs,RFlat),PQ16x4fsr"]
    if args.train:
        for key in keys:
            trained(key, _common.load(args))
        return

    rows = []
    for key in keys:
        f = _common.in_fresh_process(measure, key, n, args)
        pieces = round(NPROBE * 64 * ALPHA) if "VLQ" in key else NPROBE
        sizes = round(n * f["record"]), round(f["scanned"] * f["record"])
        read = _common.in_fresh_process(read_microseconds, *sizes, pieces, args.queries)
        scan = f["query"] - f["before"]
        times = (f"{time:,.0f}" for time in (f["scanned"], f["query"], scan, read))
        rows.append([f"`{key}`", f"{f['peak']:.1f}", *times, f"{scan / read:.1f}"])
        print(*rows[-1], file=sys.stderr)
    header = [f"{n:,} entries", "peak GB", "scanned", "µs a query", "of that, scanning"]
    print(markdown_table([*header, "reading those bytes", "scan / read"], rows))
    print(f"\nnprobe {NPROBE}, alpha {ALPHA}, k {K}; one thread of {machine()}")


if __name__ == "__main__":
    main()
