"""How long an index takes to open, beside Faiss's IVFPQ with the same cells and vectors.

    python benchs/opening.py photo-sift

Each time is the median of three, each in a new process, with the file in the page cache. "With a
search" adds the first query, which derives some of a VLQ index's tables. Base vectors stand in for
k-means centroids, which would change no size.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import _common
import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_vlq
from faiss_vlq._cli._arguments import positive_int
from faiss_vlq._training.model import Model

TRAINING_VECTORS, REPEATS = 10_000, 3

Floats = NDArray[np.float32]


def trained(key: str, base: Floats, metric: int) -> faiss.Index:
    index = faiss.index_factory(base.shape[1], key, metric)
    index.quantizer.add(base[: index.nlist])
    if "VLQ" not in key:
        index.train(base[-TRAINING_VECTORS:])
        return index
    index.train_rounds = 1
    index.train(base[-TRAINING_VECTORS:])
    # Centroids that training finds are rounded to float16, and the file then holds no quantizer.
    tables = index._model.tables
    rounded = replace(tables, centroids=tables.centroids.astype(np.float16).astype(np.float32))
    return faiss_vlq.IndexIVFVLQ._from_model(Model(rounded, metric))


def write_both(base: Floats, args: argparse.Namespace, folder: Path) -> list[Path]:
    metric = faiss.METRIC_L2 if args.metric == "l2" else faiss.METRIC_INNER_PRODUCT
    keys = f"IVF{args.nlist}_VLQ{args.nedge},PQ{args.m}", f"IVF{args.nlist},PQ{args.m}np"
    ours, stock = (trained(key, base, metric) for key in keys)
    cells = ours._model.assign(base, fast=True)
    for key, index in zip(keys, (ours, stock), strict=True):
        index.add_core(len(base), faiss.swig_ptr(base), None, faiss.swig_ptr(cells))
        index.nprobe = 16
        faiss.write_index(index, str(folder / key))
    return [folder / key for key in keys]


def open_and_search(path: Path, flags: int, query: Floats) -> tuple[float, float]:
    index, opening = _common.timed(faiss.read_index, str(path), flags)
    return opening, opening + _common.timed(index.search, query, 10)[1]


def main() -> None:
    parser = _common.dataset_parser(__doc__, queries=1)
    for name, default in {"nlist": 65536, "nedge": 64, "m": 8}.items():
        parser.add_argument(f"--{name}", type=positive_int, default=default)
    args = parser.parse_args()
    data = _common.load(args)
    base, query = np.array(data.base, np.float32), np.array(data.queries[:1], np.float32)

    print(f"{len(base):,} vectors of {data.d} dimensions, {args.metric}\n")
    print("| index | MB | read | open, ms | with a search, ms |\n|---|--:|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        paths = write_both(base, args, Path(folder))
        for way, flags in {"whole": 0, "mapped": faiss.IO_FLAG_MMAP}.items():
            times = [
                [_common.in_fresh_process(open_and_search, path, flags, query) for path in paths]
                for _ in range(REPEATS)
            ]
            for path, (opening, both) in zip(paths, 1e3 * np.median(times, axis=0), strict=True):
                size = path.stat().st_size / 1e6
                print(f"| `{path.name}` | {size:.0f} | {way} | {opening:.1f} | {both:.1f} |")


if __name__ == "__main__":
    main()
