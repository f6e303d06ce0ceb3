"""VLQ against its peers at equal recall: the tables of inverted files in docs/benchmarks.md.

  pip install matplotlib rabitqlib scann
  python benchs/compare.py --build    # takes long, and needs no quiet machine
  python benchs/compare.py

Built indexes are kept in each data set's folder `peers`. Remove VLQ's after a change to training.
"""

import argparse
import pickle
from dataclasses import dataclass
from pathlib import Path

import _common
from _libraries import LIBRARIES

from faiss_vlq._benchmark import (
    OURS,
    Comparison,
    FaissSearcher,
    Searcher,
    Timer,
    compare,
    load_dataset,
    markdown_table,
    plots,
)
from faiss_vlq._recall import Measure

TIMERS = {
    "in a batch": Timer(),
    "one at a time": Timer(alone=True),
    "in a batch, on two threads": Timer(thread_count=2),
}


@dataclass(frozen=True)
class Benchmark:
    metric: str
    measure: Measure
    recalls: tuple[float, ...]
    families: dict[str, list[str]]
    pairs: list[tuple[str, str]]
    timers: tuple[Timer, ...]


def descriptors(recalls: tuple[float, ...], ours: list[str], fastscan: list[str]) -> Benchmark:
    families, timers = {OURS: ours, "FastScan": fastscan}, tuple(TIMERS.values())
    return Benchmark("l2", Measure(1, 10), recalls, families, [(OURS, "FastScan")], timers)


def embeddings(
    ours: tuple[str, str, str], rabitq_cells: list[int], scann_cells: list[int], fastscan: list[str]
) -> Benchmark:
    """`ours` match the sizes of rabitqlib at 4 bits, at 7 bits, and the peers that keep floats."""
    small, large, floats = f"{OURS}, small", f"{OURS}, large", f"{OURS} with floats"
    families = {
        small: [ours[0]],
        "rabitqlib, 4 bits": [f"rabitqlib:{nlist}:4" for nlist in rabitq_cells],
        large: [ours[1]],
        "rabitqlib, 7 bits": [f"rabitqlib:{nlist}:7" for nlist in rabitq_cells],
        floats: [ours[2]],
        "FastScan with floats": fastscan,
        "ScaNN": [f"scann:{nlist}" for nlist in scann_cells],
    }
    pairs = [(small, "rabitqlib, 4 bits"), (large, "rabitqlib, 7 bits")]
    pairs += [(floats, "FastScan with floats"), (floats, "ScaNN")]
    return Benchmark("ip", Measure(10, 10), (0.8, 0.9, 0.95), families, pairs, (Timer(),))


BENCHMARKS = {
    "photo-sift": descriptors(
        (0.5, 0.6, 0.7),
        ["IVF2048_VLQ32,PQ16x4fs"],
        [
            "OPQ16_64,IVF4096(IVF64,PQ32x4fs,RFlat),PQ16x4fsr",
            "OPQ16_64,IVF8192(IVF128,PQ32x4fs,RFlat),PQ16x4fsr",
        ],
    ),
    "dense-sift": descriptors(
        (0.4, 0.5, 0.55, 0.6),
        ["IVF16384_VLQ32,PQ16x4fs"],
        ["OPQ16_64,IVF65536(IVF256,PQ32x4fs,RFlat),PQ16x4fsr"],
    ),
    "text-minilm": embeddings(
        ("IVF512_VLQ16,PQ96x4fs+SQ3", "IVF512_VLQ16,PQ96x4fs+SQ6", "IVF512_VLQ16,PQ96x4fs,RFlat"),
        [512, 1024],
        [512, 1024],
        ["IVF1024,PQ192x4fs,RFlat", "IVF512,PQ96x4fsr,RFlat"],
    ),
    "tokens-xlmr": embeddings(
        (
            "IVF1024_VLQ16,PQ224x4fs+SQ3",
            "IVF1024_VLQ16,PQ192x4fs+SQ6",
            "IVF1024_VLQ16,PQ192x4fs,RFlat",
        ),
        [1024, 2048],
        [1024, 2048],
        ["IVF1024,PQ384x4fs,RFlat", "IVF1024,PQ192x4fsr,RFlat"],
    ),
}


def run(name: str, args: argparse.Namespace) -> list[Comparison]:
    benchmark = BENCHMARKS[name]
    data = load_dataset(args.data / name, benchmark.metric).head(queries=args.queries)
    indexes = _common.indexes_of(data)

    def searcher(key: str) -> Searcher:
        library = LIBRARIES.get(key.partition(":")[0])
        return library(key, data) if library else FaissSearcher(key, indexes.get(key))

    if args.build is not None:
        for key in (
            key for keys in benchmark.families.values() for key in keys if args.build in key
        ):
            print(f"{name}: {key}, {_common.timed(searcher, key)[1]:.0f} s", flush=True)
        return []
    families = {family: list(map(searcher, keys)) for family, keys in benchmark.families.items()}
    return compare(
        data, families, benchmark.measure, benchmark.recalls, benchmark.timers, _common.ROUNDS
    )


def calls_table(results: dict[str, list[Comparison]]) -> str:
    """Each way of calling, at the data set's second recall."""
    rows = []
    for name, by_timer in results.items():
        for how, result in zip(TIMERS, by_timer, strict=True) if len(by_timer) > 1 else ():
            recall = result.recalls[1]
            ours, theirs = (result.time(family, recall) for family in result.families)
            times = f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.2f}x"
            rows.append([f"{name}, {result.measure} {recall}", how, *times])
    return markdown_table(["data", "queries", "VLQ, µs", "FastScan, µs", "ratio"], rows, 2)


def main() -> None:
    parser = _common.parser(__doc__)
    add = parser.add_argument
    add(
        "--build",
        nargs="?",
        const="",
        metavar="TEXT",
        help="only build: the keys with TEXT, or all",
    )
    add("--only", nargs="+", choices=BENCHMARKS, help="for the rest, keep the last results")
    add("--data", type=Path, default=_common.DATA, help="default: %(default)s")
    add("--queries", type=int, default=1000, help="default: %(default)s")
    add("--plot", type=Path, default="comparison.png", help="default: %(default)s")
    args = parser.parse_args()

    results: dict[str, list[Comparison]] = {}
    for name, benchmark in BENCHMARKS.items():
        saved = args.data / name / "peers" / "comparison.pickle"
        if name in (args.only or BENCHMARKS) and (measured := run(name, args)):
            saved.write_bytes(pickle.dumps(measured))
        if saved.exists() and args.build is None:
            results[name] = pickle.loads(saved.read_bytes())
            print(f"{results[name][0].table(benchmark.pairs)}\n", flush=True)
    if results:
        batches = [by_timer[0] for by_timer in results.values()]
        print(f"{calls_table(results)}\n\n{batches[0].machine}")
        with plots.figure(args.plot, 9, 6.4, columns=2, rows=2) as grid:
            for axes, result in zip(grid.flat, batches, strict=False):
                plots.draw(axes, result)


if __name__ == "__main__":
    main()
