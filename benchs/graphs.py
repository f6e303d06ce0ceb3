"""VLQ with links against graph indexes, on embeddings: a table, and the README's plot.

  pip install matplotlib rabitqlib
  python benchs/graphs.py sentences --metric ip --build    # takes long, and needs no quiet machine
  python benchs/graphs.py sentences --metric ip

Each index gets its fastest settings for each recall, and each time is the median of three runs. The
last lines are for the index that `faiss-vlq build` makes by default, at the settings that it saves.

A family counts with its fastest index at each recall. `--family` gives it other indexes, or adds a
family. An index is a factory string, with @N for N links a vector, or one of _libraries.py's:

  python benchs/graphs.py sentences --metric ip --family SymphonyQG symqg:32:4 symqg:32:8
"""

import dataclasses
import statistics
import time
from collections.abc import Sequence
from pathlib import Path

import _common
import faiss
import numpy as np
from _libraries import LIBRARIES, breadth, cache_path

import faiss_vlq
from faiss_vlq._benchmark import (
    OURS,
    Comparison,
    Dataset,
    FaissSearcher,
    Searcher,
    Timer,
    compare,
    plots,
    stored_bytes,
)
from faiss_vlq._recall import Floats, Ids, Measure
from faiss_vlq._sweep.searcher import Parameters
from faiss_vlq._training.rows import sample

MEASURE, RECALLS, RUNS = Measure(10, 10), (0.8, 0.9, 0.95, 0.98), 3
TRAINING_VECTORS = 100_000
LINKED, SMALL, IVF = f"{OURS} with links", f"{OURS} with few links", "IVF with RaBitQ"
GRAPHS = {
    "SymphonyQG": ["symqg:32:8", "symqg:64:8"],
    "HNSW with RaBitQ": ["hnsw:16:7"],
    "Faiss's HNSW": ["HNSW32,SQ8"],
}
# With few links, ours is no larger than the inverted file.
FAMILIES = {
    "sentences": {
        LINKED: ["IVF1024_VLQ64,PQ96x4fs+SQ6@32"],
        SMALL: ["IVF1024_VLQ64,PQ96x4fs+SQ6@10"],
        OURS: ["IVF1024_VLQ64,PQ96x4fs+SQ6"],
        **GRAPHS,
        IVF: ["rabitqlib:2048:7"],
    },
    "tokens-xlmr": {
        LINKED: ["IVF1024_VLQ64,PQ192x4fs+SQ6@32"],
        SMALL: ["IVF1024_VLQ64,PQ192x4fs+SQ6@8"],
        OURS: ["IVF1024_VLQ64,PQ192x4fs+SQ6"],
        **GRAPHS,
        "HNSW with RaBitQ": ["hnsw:16:7", "hnsw:32:7"],
        IVF: ["rabitqlib:1024:7"],
    },
}


class FaissGraph:
    """Its search breadth goes by `nprobe`, as that of the other graphs does."""

    def __init__(self, name: str, index: faiss.Index) -> None:
        self.name, self.index, self.nlist = name, index, 512
        self.grid: dict[str, Sequence[float]] = {}

    def set(self, parameters: Parameters) -> None:
        self.index.hnsw.efSearch = breadth(parameters)

    def search(self, queries: Floats, k: int) -> Ids:
        return np.asarray(self.index.search(queries, k)[1])

    def stored_bytes(self) -> int:
        return stored_bytes(self.index)


def faiss_index(data: Dataset, key: str) -> faiss.Index:
    path = cache_path(data, key, f"faiss-{faiss.__version__}")
    factory, _, links = key.partition("@")
    if not path.exists():
        if links:
            index = faiss_index(data, factory)
            index.make_links(int(links))
        else:
            index = faiss.index_factory(data.d, factory, data.faiss_metric)
            index.train(np.array(data.base[sample(len(data.base), TRAINING_VECTORS)], np.float32))
            for batch in data.batches():
                index.add(batch)
        faiss.write_index(index, str(path))
    return faiss.read_index(str(path))


def searcher(data: Dataset, key: str) -> Searcher:
    if library := LIBRARIES.get(key.partition(":")[0]):
        return library(key, data)
    return (FaissSearcher if "IVF" in key else FaissGraph)(key, faiss_index(data, key))


def default_index(data: Dataset) -> Path:
    path = cache_path(data, "default", f"faiss-{faiss.__version__}")
    if not path.exists():
        faiss_vlq.build_index(data.base, path, metric=data.metric, verbose=True)
    return path


def median_of(runs: Sequence[Comparison]) -> Comparison:
    entries = []
    for same_index in zip(*(run.indexes for run in runs), strict=True):
        points = [
            sorted(same_point, key=lambda point: point.microseconds)[len(runs) // 2]
            for same_point in zip(*(entry.points for entry in same_index), strict=True)
        ]
        entries.append(dataclasses.replace(same_index[0], points=points))
    return dataclasses.replace(runs[0], indexes=entries)


def report_default(data: Dataset) -> None:
    path = default_index(data)
    default = FaissSearcher("", faiss.read_index(str(path)))
    print(faiss_vlq.file_info(path), f"{path.stat().st_size / len(data.base):.1f} bytes a vector")
    for timer in Timer(), Timer(alone=True):
        runs = [timer.search(default, data.queries, MEASURE.k) for _ in range(RUNS)]
        recall, microseconds = MEASURE(runs[0][0], data.neighbours), (run[1] for run in runs)
        how = "one at a time" if timer.alone else "in a batch"
        print(f"{how}: {MEASURE} {recall:.3f} in {statistics.median(microseconds):.1f} µs")


def main() -> None:
    parser = _common.dataset_parser(__doc__)
    parser.add_argument("--build", action="store_true", help="only build the indexes")
    parser.add_argument("--family", nargs="+", action="append", default=[], metavar=("NAME", "KEY"))
    parser.add_argument("--only", nargs="+", metavar="NAME", help="leave out the other families")
    parser.add_argument("--plot", type=Path, default="docs/img/recall-speed.png")
    args = parser.parse_args()
    data = _common.load(args)
    keys = FAMILIES.get(Path(args.dataset).name, GRAPHS) | {name: k for name, *k in args.family}

    families: dict[str, list[Searcher]] = {}
    for family in args.only or keys:
        if not keys.get(family):
            parser.error(f"{family!r} has no indexes; name some with --family")
        for key in keys[family]:
            start = time.process_time()
            families.setdefault(family, []).append(searcher(data, key))
            print(
                f"{key}: ready in {time.process_time() - start:.0f} processor seconds", flush=True
            )
    default_index(data)
    if args.build:
        return

    timers = [Timer()] * RUNS + [Timer(alone=True)] * RUNS
    runs = compare(data, families, MEASURE, RECALLS, timers, rounds=1)
    pairs = [(SMALL if peer == IVF else LINKED, peer) for peer in families]
    pairs = [(ours, peer) for ours, peer in pairs if ours in families and peer not in (ours, SMALL)]
    batch, alone = median_of(runs[:RUNS]), median_of(runs[RUNS:])
    print(f"In a batch:\n\n{batch.table(pairs)}\n\nOne at a time:\n\n{alone.table(pairs)}")
    print(f"\n{batch.machine}\n")
    with plots.figure(args.plot, 7.5, 4.2) as axes:
        plots.draw(axes, batch)
    report_default(data)


if __name__ == "__main__":
    main()
