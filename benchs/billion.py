"""The paper's IVF65536_VLQ64,PQ8 holding a billion entries, beside Faiss's IVF262144,PQ8.

The entries are synthetic codes, so this shows capacity and speed, and nothing about recall. The
centroids are vectors of DATASET, the codebooks are trained on it, and its queries are searched.
It needs 20 GB of memory, and 16 GB of disk in WORK. Each step runs in a process of its own.

  train   make the two empty indexes; the other steps need a quiet machine
  coarse  time the VLQ index's flat quantizer beside an HNSW one, on real vectors
  stock   fill the stock index and search it
  vlq     fill the VLQ index, search it and write it
  reopen  map that file and read it, both from disk, search it again, and delete it
"""

import argparse
import os
import sys
from pathlib import Path

import faiss
import numpy as np
from _scale.entries import entries, region_sizes
from _scale.process import in_fresh_process, peak_bytes, timed
from faiss.contrib.ivf_tools import replace_ivf_quantizer, search_preassigned

from faiss_vlq._benchmark import (
    Dataset,
    load_dataset,
    machine,
    markdown_table,
    microseconds,
    threads,
)
from faiss_vlq._benchmark.recall import Floats
from faiss_vlq._cli._arguments import fraction
from faiss_vlq._index_file import notes

NPROBE, ALPHA, K = 64, 0.25, 100
QUERIES, TRAINING_VECTORS, ENCODED, BATCHES = 200, 10_000, 20_000, 250

Figures = dict[str, str]


def trained(key: str, dataset: Path, work: Path) -> Path:
    """Real vectors stand in for k-means centroids, which would take hours and change no size."""
    data = load_dataset(dataset)
    path = work / f"{key}.{data.name}.trained"
    if not path.exists():
        index = faiss.index_factory(data.d, f"{key}np")
        rows = np.random.default_rng(0).permutation(len(data.base))
        index.quantizer.add(np.array(data.base[rows[: index.nlist]], np.float32))
        if hasattr(index, "train_rounds"):
            index.train_rounds = 1
        index.train(np.array(data.base[rows[-TRAINING_VECTORS:]], np.float32))
        notes.save(index, path)
    return path


def time_quantizers(empty: Path, dataset: Path) -> str:
    """The index holds one vector, so a search is all that comes before the scan."""
    data, index = load_dataset(dataset), faiss.read_index(str(empty))
    vectors, queries = np.array(data.base[:ENCODED], np.float32), data.queries[:QUERIES]
    index.add(vectors[:1])
    index.nprobe = NPROBE

    def row(name: str) -> list[str]:
        with threads(1):
            encode = timed(index.sa_encode, vectors)[1] / len(vectors)
            alone = timed(lambda: [index.search(query[None], 1) for query in queries])[1]
        times = encode * 1e6, microseconds(index, queries, 1), alone / len(queries) * 1e6
        return [f"{index.nlist:,}, {name}", *(f"{each:.0f}" for each in times)]

    flat = row("flat")
    graph = faiss.IndexHNSWFlat(data.d, 32)
    graph.hnsw.efSearch = NPROBE
    replace_ivf_quantizer(index, graph)
    header = ["cells", "µs to encode", "µs a query in a batch", "µs a lone query"]
    return markdown_table(header, [flat, row("HNSW32")])


def fill(index: faiss.Index, data: Dataset, n: int) -> float:
    """The seconds spent in add_sa_codes."""
    sizes = region_sizes(index, n)
    if not hasattr(index, "nedge"):  # lists that grew by doubling would not fit in memory
        for cell, size in enumerate(sizes.tolist()):
            index.invlists.resize(cell, size)
            index.invlists.resize(cell, 0)
    batches = entries(index, data.queries[:1000], sizes, BATCHES)
    return sum(timed(index.add_sa_codes, codes, ids)[1] for codes, ids in batches)


def time_searches(index: faiss.Index, queries: Floats) -> Figures:
    faiss.cvar.distance_compute_blas_threshold = 0  # or so few queries would get the slow path
    whole = microseconds(index, queries, K)
    distances, cells = index.quantizer.search(queries, NPROBE)
    faiss.cvar.indexIVF_stats.reset()
    with threads(1):
        runs = [timed(search_preassigned, index, queries, K, cells, distances) for _ in range(3)]
    scanned = faiss.cvar.indexIVF_stats.ndis / 3 / len(queries)
    return {
        "entries scanned a query": f"{scanned:,.0f}",
        "ms a query": f"{whole / 1000:.3f}",
        "ms a query, given its cells": f"{min(run[1] for run in runs) / len(queries) * 1000:.3f}",
    }


def build(empty: Path, dataset: Path, n: int, file: Path | None) -> Figures:
    data, index = load_dataset(dataset), faiss.read_index(str(empty))
    index.nprobe = NPROBE
    if hasattr(index, "alpha"):
        index.alpha = ALPHA
    seconds = fill(index, data, n)
    figures = {"entries": f"{index.ntotal:,}", "fill, s": f"{seconds:.0f}"}
    figures |= time_searches(index, data.queries[:QUERIES])
    print(f"{empty.name}: {figures}", file=sys.stderr)
    if file:
        np.save(file.with_suffix(".npy"), index.search(data.queries[:100], K)[1])
        figures["write and sync, s"] = f"{timed(faiss.write_index, index, str(file))[1]:.1f}"
        figures["file, GB"] = f"{file.stat().st_size / 1e9:.2f}"
    return figures | {"peak memory, GB": f"{peak_bytes() / 1e9:.2f}"}


def reopen(file: Path, dataset: Path, mapped: bool) -> Figures:
    data, expected = load_dataset(dataset), np.load(file.with_suffix(".npy"))
    queries = data.queries[: len(expected)]
    with file.open("rb") as opened:
        os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    index, seconds = timed(faiss.read_index, str(file), faiss.IO_FLAG_MMAP if mapped else 0)
    (_, found), first = timed(index.search, queries, K)
    if not np.array_equal(found, expected):
        raise RuntimeError(f"{file} gives other results than the index that was written")
    if not mapped:
        figures = {"read, s": f"{seconds:.1f}", "memory to read, GB": f"{peak_bytes() / 1e9:.2f}"}
        again = time_searches(index, data.queries[:QUERIES])
        return figures | {f"{name}, once read": value for name, value in again.items()}
    return {
        "map, s": f"{seconds:.2f}",
        "ms a query, mapped and not yet cached": f"{first / len(queries) * 1000:.1f}",
    }


def main() -> None:
    steps = ["train", "coarse", "stock", "vlq", "reopen"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("dataset", type=Path, metavar="DATASET", help="a folder of SIFT vectors")
    parser.add_argument("work", type=Path, metavar="WORK", help="a folder for this script's files")
    parser.add_argument("--scale", type=fraction, default=1, help="shrinks entries and cells alike")
    parser.add_argument("--steps", nargs="+", choices=steps, default=steps)
    args = parser.parse_args()

    args.work.mkdir(parents=True, exist_ok=True)
    n, nlist = round(10**9 * args.scale), round(65536 * args.scale)
    ours, theirs = f"IVF{nlist}_VLQ64,PQ8", f"IVF{4 * nlist},PQ8"
    file = args.work / "billion.index"
    columns: dict[str, Figures] = {ours: {}, theirs: {}}
    for step, key, output in ("stock", theirs, None), ("vlq", ours, file):
        if {"train", step} & set(args.steps):
            empty = in_fresh_process(trained, key, args.dataset, args.work)
        if step in args.steps:
            columns[key] = in_fresh_process(build, empty, args.dataset, n, output)
    if "coarse" in args.steps:
        empty = in_fresh_process(trained, ours, args.dataset, args.work)
        print(f"{in_fresh_process(time_quantizers, empty, args.dataset)}\n")
    if "reopen" in args.steps:
        for mapped in True, False:
            columns[ours] |= in_fresh_process(reopen, file, args.dataset, mapped)
        file.unlink()
    names = columns[ours] | columns[theirs]
    if rows := [[name, *(column.get(name, "") for column in columns.values())] for name in names]:
        print(f"{machine()}; synthetic codes; nprobe {NPROBE}, alpha {ALPHA}, k {K}, one thread")
        print(markdown_table(["", *columns], rows))


if __name__ == "__main__":
    main()
