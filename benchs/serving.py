"""What `open_index` adds to a lone query, and what one change costs, on synthetic vectors.

python benchs/serving.py --sizes 100000 1000000

The ids are strings of 36 characters, or with --integers 64-bit integers. Each figure is the median
of three rounds on one thread. A query's overhead is its time less that of `faiss.read_index`'s
index on the same queries. The two take turns, and no round repeats a query, so ids are as cold in
the cache as on a server.
"""

import argparse
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import faiss
import numpy as np

import faiss_vlq
from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._recall import Floats

D, K, NPROBE, ROUNDS = 32, 10, 8, 3
QUERIES, TURN, CHANGES = 6000, 100, 300


def vectors(n: int, seed: int) -> Floats:
    return np.random.default_rng(seed).standard_normal((n, D), np.float32)


def id_of(row: int, integers: bool) -> Any:
    scrambled = row * 0x9E3779B97F4A7C15F39CC0605CEDC835
    return scrambled % 2**62 if integers else str(uuid.UUID(int=scrambled % 2**128))


def write_index(path: Path, n: int, integers: bool) -> None:
    """Short codes and few probes keep the search itself short, so that the difference shows."""
    index = faiss.index_factory(D, f"IVF{max(n // 1000, 16)}_VLQ8,PQ16x4fs")
    index.train_rounds, index.encode_beam, index.nprobe, index.alpha = 0, 1, NPROBE, 0.25
    index.train(vectors(min(n, 40_000), 0))
    ids = [id_of(row, integers) for row in range(n)]
    index.add_with_ids(vectors(n, 1), np.array(ids) if integers else np.arange(n))
    stored = StoredIndex(index, id_type="int64" if integers else "string")
    if not integers:
        stored.strings = StringIds()
        stored.strings.append(ids)
    stored.save(path)


def microseconds(call: Callable[[Any], object], arguments: Iterable[Any]) -> float:
    """The mean of the calls."""
    arguments, start = list(arguments), time.perf_counter()
    for argument in arguments:
        call(argument)
    return 1e6 * (time.perf_counter() - start) / len(arguments)


def query_times(opened: faiss_vlq.OpenIndex, bare: faiss.Index, seed: int) -> tuple[float, float]:
    """That of the bare index, and the overhead."""
    turns = vectors(QUERIES, seed).reshape(-1, TURN, 1, D)
    times = []
    for queries in turns:
        theirs = microseconds(lambda x: bare.search(x, K), queries)
        times.append((theirs, microseconds(lambda x: opened.search(x, K), queries) - theirs))
    return median(each[0] for each in times), median(each[1] for each in times)


def one_round(path: Path, n: int, integers: bool, seed: int) -> dict[str, float]:
    start = time.perf_counter()
    opened = faiss_vlq.open_index(path)
    figures = {"open, ms": 1e3 * (time.perf_counter() - start)}
    bare = faiss.read_index(str(path))
    figures["bare query"], figures["overhead"] = query_times(opened, bare, seed)

    x = vectors(1, seed)
    rows = np.random.default_rng(seed).choice(n, 2 * CHANGES, replace=False).tolist()
    known = [id_of(row, integers) for row in rows]
    new = [id_of(n + row, integers) for row in range(CHANGES)]
    figures["add"] = microseconds(partial(opened.add, x), new)
    figures["replace"] = microseconds(partial(opened.add, x, replace=True), known[:CHANGES])
    figures["remove"] = microseconds(opened.remove, known[CHANGES:])
    figures["overhead after those"] = query_times(opened, bare, seed + ROUNDS)[1]
    figures["save, ms"] = microseconds(opened.save, [path.with_suffix(".copy")]) / 1e3
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000, 1_000_000], metavar="N")
    parser.add_argument("--integers", action="store_true", help="use integer ids, not strings")
    args = parser.parse_args()

    table = []
    for n in args.sizes:
        with tempfile.TemporaryDirectory() as folder:
            path, threads = Path(folder, "serving.index"), faiss.omp_get_max_threads()
            write_index(path, n, args.integers)
            faiss.omp_set_num_threads(1)
            rounds = [one_round(path, n, args.integers, 2 + seed) for seed in range(ROUNDS)]
            faiss.omp_set_num_threads(threads)
        medians = {name: median(each[name] for each in rounds) for name in rounds[0]}
        table.append([f"{n:,}", *(f"{value:.1f}" for value in medians.values())])

    print("In µs, unless in ms.\n")
    for row in ["vectors", *medians], ["--:"] * len(table[0]), *table:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
