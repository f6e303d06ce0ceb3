"""Check faiss_vlq.tune on queries that it has not seen, against a full grid, and for its cost.

Half of the data set's queries are given to the tuner, and the other half judge it. The grid is
every nlist, nedge and code width below, each at every nprobe and alpha. Cost is processor time, in
builds of the default index of the same bytes. Indexes and costs are kept in OUT, so a second run
only searches.
"""

import argparse
import dataclasses
import itertools
import json
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import faiss

import faiss_vlq
from faiss_vlq import _benchmark as measure
from faiss_vlq._benchmark import Dataset, Point
from faiss_vlq._benchmark.sweep import ALPHAS
from faiss_vlq._jobs.factory_choice import choose_factory, choose_nlist

NLIST_FACTORS, NEDGES = (0.5, 1, 2), (8, 32)
TIMED_QUERIES = 400


def kept(path: Path, make: Callable[[Path], object]) -> tuple[faiss.Index, float]:
    """The index that `make` writes to `path`, and the processor seconds that this took."""
    cost = path.with_name(f"{path.name}.json")
    if not cost.exists():
        start = time.process_time()
        make(path)
        cost.write_text(json.dumps(time.process_time() - start))
    return faiss.read_index(str(path)), json.loads(cost.read_text())


def around(index: faiss.Index, data: Dataset, recall: float, k: int, path: Path) -> list[Point]:
    """For each alpha, the nprobes either side of `recall`: no others can be the fastest."""
    if not path.exists():
        points = []
        for alpha in ALPHAS:
            curve = measure.sweep(index, data, k, variants=[{"alpha": alpha}], enough=recall)
            points += curve[-2:] if curve[-1].recall >= recall else []
        path.write_text(json.dumps(list(map(dataclasses.asdict, points))))
    return [Point(**point) for point in json.loads(path.read_text())]


def factory_of(index: faiss.Index) -> str:
    ivf = faiss.downcast_index(faiss.extract_index_ivf(index))
    return f"IVF{ivf.nlist}_VLQ{ivf.nedge},PQ{ivf.m}" + ("x4fs" if ivf.nbits == 4 else "")


def goal(text: str) -> tuple[float, int]:
    recall, k = text.split("@")
    return float(recall), int(k)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("dataset", help="a TEXMEX folder, or an ann-benchmarks file")
    add("goals", type=goal, nargs="+", metavar="RECALL@K", help="like 0.9@100")
    add("--bytes", type=int, default=8)
    add("--size", type=int, help="use this many base vectors")
    add("--queries", type=int, default=5000, help="use this many queries (default: %(default)s)")
    add("--out", type=Path, default="build/tuning", help="default: %(default)s")
    args = parser.parse_args()

    data = measure.load_dataset(args.dataset).head(args.size, args.queries)
    half, n, m = len(data.query) // 2, len(data.base), args.bytes
    unseen = dataclasses.replace(data, query=data.query[half:], groundtruth=data.neighbours[half:])
    out = args.out / f"{data.name}-{m}"
    out.mkdir(parents=True, exist_ok=True)
    common: dict[str, Any] = {"learn": data.learn, "metric": data.metric}

    def build(key: str) -> tuple[faiss.Index, float]:
        return kept(out / key, partial(faiss_vlq.build_index, data.base, factory=key, **common))

    nlists = [int(factor * choose_nlist(n)) for factor in NLIST_FACTORS]
    grid = {
        (key := f"IVF{nlist}_VLQ{nedge},{code}"): build(key)[0]
        for nlist, nedge, code in itertools.product(nlists, NEDGES, (f"PQ{m}", f"PQ{2 * m}x4fs"))
        if nedge < nlist
    }
    plain = build(choose_factory(n, data.d, m))[1]

    rows = []
    for recall, k in args.goals:
        wanted: dict[str, Any] = {
            "recall": recall,
            "at": k,
            "code_bytes": m,
            "queries": data.query[:half],
        }
        tune = partial(faiss_vlq.tune, data.base, verbose=True, **wanted, **common)
        index, cost = kept(out / f"tuned-{recall}@{k}", tune)
        tuned = measure.measure(index, unseen, k, {})
        curves = {
            key: around(candidate, unseen, recall, k, out / f"{key}-{recall}@{k}.json")
            for key, candidate in grid.items()
        }
        timed = [(index, [tuned]), *((grid[key], points) for key, points in curves.items())]
        measure.add_times(timed, unseen.queries[:TIMED_QUERIES], k)
        best, key = min((measure.time_at_recall([curves[key]], recall), key) for key in grid)
        rows.append(
            [
                *(f"R@{k} {recall:g}", factory_of(index), key if math.isfinite(best) else "none"),
                *(f"{tuned.recall:.3f}", f"{tuned.microseconds:.1f}", f"{best:.1f}"),
                *(f"{tuned.microseconds / best:.2f}", f"{cost / plain:.1f}"),
            ]
        )

    print(f"{data.name}, {m} bytes, {len(grid)} indexes in the grid; {measure.machine()}")
    header = ["goal", "tuned", "grid's best", "unseen recall", "us", "grid's us", "ratio", "builds"]
    print(measure.markdown_table(header, rows, text_columns=3))


if __name__ == "__main__":
    main()
