"""One million vectors against ten: build time, peak memory, and search time at equal recall.

The vectors are synthetic: bytes drawn from Gaussians fitted to the clusters of DATASET. All
indexes have 8 PQ bytes. Each step keeps its results in WORK (about 6 GB), and only `build` and
`time` need a quiet machine.

  peers    make the vectors, the ground truth and the stock indexes
  build    time training and adding as `faiss-vlq build` does them, each in a fresh process
  recall   find every index's R@10 over its parameters
  time     time those searches on one thread
"""

import argparse
import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import faiss
from _scale import peers
from _scale.mixture import Mixture
from _scale.process import in_fresh_process, peak_bytes, timed

from faiss_vlq import build_index, read_vectors
from faiss_vlq._benchmark import (
    Dataset,
    Point,
    add_times,
    exact_neighbours,
    frontier,
    load_dataset,
    machine,
    markdown_table,
    sweep,
    time_at_recall,
)
from faiss_vlq._benchmark.frontier import SHARES
from faiss_vlq._cli._arguments import positive_int
from faiss_vlq._jobs.factory_choice import choose_factory
from faiss_vlq._vector_files import Source

K, ALPHAS = 10, (0.125, 0.25, 0.5)
DRAWN_QUERIES, QUERIES, TIMED_QUERIES = 2000, 1000, 200


class Size:
    """The vectors and indexes of one size. `largest` is the size whose first rows they are."""

    def __init__(self, work: Path, n: int, largest: int) -> None:
        self.work, self.n = work, n
        self.base, self._all = work / f"base-{n}.u8bin", work / f"base-{largest}.u8bin"

    @property
    def keys(self) -> tuple[str, str]:
        """The VLQ index that `faiss-vlq build` would choose, and the same with 4-bit codes."""
        key = choose_factory(self.n, Source(self.base).d, code_bytes=8)
        return key, key.replace("PQ8", "PQ16x4fs")

    def data(self) -> Dataset:
        queries, base = Source(self.work / "query.u8bin").read(0, QUERIES), Source(self.base)
        batches = (batch for _, batch in base.batches(range(self.n)))
        nearest = peers.cached(
            self.work / f"nearest-{self.n}.npy",
            lambda: exact_neighbours(queries, batches, 1, faiss.METRIC_L2),
        )
        return Dataset("synthetic", read_vectors(self.base), queries, groundtruth=nearest)

    def peers(self) -> Iterator[tuple[str, str, faiss.Index]]:
        """Each stock index, after its family and factory string."""
        stock = peers.Peers(Source(self._all), self.work)
        for family, codecs in peers.FAMILIES.items():
            for codec in codecs:
                for nlist in peers.nlists(self.n):
                    yield family, peers.key(codec, nlist), stock.index(codec, nlist, self.n)

    def indexes(self) -> Iterator[tuple[str, str, faiss.Index]]:
        for key in self.keys:
            yield "VLQ", key, faiss.read_index(str(self.work / f"{key}.{self.n}"))
        yield from self.peers()

    def points(self, key: str, index: faiss.Index) -> list[Point]:
        path = self.work / f"{key}.{self.n}.json"
        if not path.exists():
            variants = [{"alpha": alpha} for alpha in ALPHAS] if key in self.keys else None
            points = sweep(index, self.data(), K, variants=variants, gain=0.004)
            path.write_text(json.dumps([asdict(point) for point in points]))
        return [Point(**fields) for fields in json.loads(path.read_text())]


def make_vectors(dataset: Path, work: Path, sizes: list[Size]) -> None:
    files = [(work / "query.u8bin", DRAWN_QUERIES, 1), *((size.base, size.n, 0) for size in sizes)]
    if missing := [file for file in files if not file[0].exists()]:
        mixture = Mixture(load_dataset(dataset))
        for path, n, seed in missing:
            mixture.write(path, n, seed)


def build_once(base: Path, output: Path, **options: Any) -> tuple[float, int]:
    return timed(build_index, base, output, **options)[1], peak_bytes()


def time_builds(small: Size, large: Size) -> None:
    """The small set also goes into the large one's cells, so that only the count differs."""
    rows = []
    for key in (*small.keys, *large.keys):
        owner = small if key in small.keys else large
        trained = owner.work / f"{key}.trained"
        cost = in_fresh_process(build_once, owner.base, trained, factory=key, train_only=True)
        rows.append([key, "train", *_figures(*cost, trained), ""])
        for size in [small, large] if key == large.keys[0] else [owner]:
            output = size.work / f"{key}.{size.n}"
            output.with_name(f"{output.name}.json").unlink(missing_ok=True)
            cost = in_fresh_process(build_once, size.base, output, trained=trained)
            each = f"{cost[0] / size.n * 1e6:.1f}"
            rows.append([key, f"add {size.n:,}", *_figures(*cost, output), each])
    header = ["index", "step", "seconds", "peak MB", "file MB", "µs a vector"]
    print(f"{faiss.omp_get_max_threads()} threads\n{markdown_table(header, rows, 2)}\n")


def _figures(seconds: float, peak: int, file: Path) -> list[str]:
    return [f"{seconds:.1f}", f"{peak / 1e6:.0f}", f"{file.stat().st_size / 1e6:.1f}"]


def time_searches(size: Size) -> None:
    """Each family is met at shares of the highest recall that it reaches."""
    curves = [
        (family, key, index, size.points(key, index)) for family, key, index in size.indexes()
    ]
    queries = size.data().queries[:TIMED_QUERIES]
    add_times([(index, points) for *_, index, points in curves], queries, K, repeats=2)
    ours = {key: points for family, key, _, points in curves if family == "VLQ"}
    rows = []
    for family in peers.FAMILIES:
        theirs = {key: points for name, key, _, points in curves if name == family}
        highest = max(frontier(points)[-1].recall for points in theirs.values())
        for recall in (share * highest for share in SHARES):
            stock, key = min((time_at_recall([p], recall), key) for key, p in theirs.items())
            times = [time_at_recall([points], recall) for points in ours.values()]
            figures = [f"{each:.0f}" if each < math.inf else "none" for each in (stock, *times)]
            rows.append([key, f"{recall:.3f}", *figures, f"{stock / min(times):.1f}"])
    header = ["fastest stock index", f"R@{K}", "its µs", *ours, "ratio"]
    print(f"{size.n:,} vectors, one thread\n{markdown_table(header, rows)}\n")
    rows = [[key, f"{frontier(points)[-1].recall:.3f}"] for _, key, _, points in curves]
    print(f"{markdown_table(['index', f'highest R@{K}'], rows)}\n")


def main() -> None:
    steps = ["peers", "build", "recall", "time"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("dataset", type=Path, metavar="DATASET", help="a folder of SIFT vectors")
    parser.add_argument("work", type=Path, metavar="WORK", help="a folder for this script's files")
    parser.add_argument("--millions", type=positive_int, nargs=2, default=[1, 10], metavar="N")
    parser.add_argument("--steps", nargs="+", choices=steps, default=steps)
    args = parser.parse_args()

    args.work.mkdir(parents=True, exist_ok=True)
    counts = sorted(10**6 * millions for millions in args.millions)
    sizes = [Size(args.work, n, counts[-1]) for n in counts]
    make_vectors(args.dataset, args.work, sizes)
    print(f"{machine()}; synthetic vectors\n")
    for size in sizes if "peers" in args.steps else []:
        size.data()
        for _, key, _ in size.peers():
            print(f"made {key} of {size.n:,} vectors", flush=True)
    if "build" in args.steps:
        time_builds(*sizes)
    for size in sizes if "recall" in args.steps else []:
        for _, key, index in size.indexes():
            size.points(key, index)
    for size in sizes if "time" in args.steps else []:
        time_searches(size)


if __name__ == "__main__":
    main()
