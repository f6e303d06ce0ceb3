"""Measure recall against speed, beside stock Faiss indexes of the same size.

The peers are IVFPQ, FastScan and IMI, with and without OPQ. Every index gets its fastest search
parameters for each of a few recalls, and is timed on one thread, so keep the machine otherwise
idle. The result is a table, a JSON file and a plot. With --gpu, the race is between GpuIndexIVFVLQ
and GpuIndexIVFPQ, on all the queries at once.

Recall is the share of a query's N true neighbours that are among its first K results: R@K if N is
1, and 10-recall@10 if both are 10.
"""

import argparse
import importlib.util
import json
import sys
from collections.abc import Iterator
from pathlib import Path

import faiss

from faiss_vlq._atomic import replacing
from faiss_vlq._benchmark import (
    OURS,
    Dataset,
    FaissSearcher,
    Indexes,
    compare,
    gpu,
    load_dataset,
    peer_keys,
)
from faiss_vlq._cli._arguments import fraction, positive_int
from faiss_vlq._index.layers import innermost
from faiss_vlq._jobs.build.factory_choice import SMALLEST_COMPRESSED
from faiss_vlq._jobs.build.plan import METRICS
from faiss_vlq._recall import Measure
from faiss_vlq._sweep.timing import Timer
from faiss_vlq._tuning.candidates import Candidates


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("dataset", metavar="DATASET", help="a TEXMEX folder, or an ann-benchmarks .hdf5 file")
    add("--bytes", type=positive_int, default=8, metavar="M", help="bytes of code (default: 8)")
    add("--at", type=positive_int, default=10, metavar="K", help="results (default: 10)")
    add("--neighbours", type=positive_int, default=1, metavar="N", help="sought (default: 1)")
    add(
        "--recalls",
        type=fraction,
        nargs="+",
        metavar="R",
        help="where to compare (default: five round ones that a peer reaches)",
    )
    add("--metric", choices=METRICS, help="default: the one that the file names, or l2")
    add(
        "--factory",
        action="append",
        metavar="KEY",
        help="a VLQ index to measure; may be repeated (default: chosen from the data and M)",
    )
    add("--queries", type=positive_int, metavar="N", help="use the first N (default: all)")
    add("--gpu", action="store_true", help="search on the first GPU; needs faiss-gpu")
    add("--cache", action="store_true", help="keep the indexes beside the data, and reuse them")
    add(
        "-o",
        "--output",
        metavar="NAME",
        help="write NAME.json and NAME.png (default: DATASET-bench)",
    )


def run(args: argparse.Namespace) -> None:
    device = gpu.Gpu() if args.gpu else None
    data = load_dataset(args.dataset, args.metric).head(queries=args.queries)
    _check_sizes(data, args.bytes)
    measure = Measure(args.neighbours, args.at)
    measure(data.neighbours, data.neighbours)  # fails now if the ground truth is too short
    name = args.output or f"{data.name}-bench"
    json_path, plot_path = Path(f"{name}.json"), Path(f"{name}.png")
    can_plot = importlib.util.find_spec("matplotlib") is not None
    if not can_plot:
        _say("there will be no plot: it needs matplotlib (pip install 'faiss-vlq[plot]')")

    n = len(data.base)
    train_size = n if data.learn is None else len(data.learn)
    candidates = Candidates(n, data.d, args.bytes, train_size, data.faiss_metric)
    families = {
        OURS: args.factory or [candidates.first, *candidates.if_reached],
        **peer_keys(n, data.d, args.bytes, data.faiss_metric),
    }
    if device:
        families = {OURS: families[OURS], gpu.PEER: list(map(gpu.flat_key, families["IVFPQ"]))}
    indexes = Indexes(data, _cache_folder(Path(args.dataset).expanduser()) if args.cache else None)
    for key in families[OURS]:  # a bad one must not wait for the builds before it
        plan = indexes.plan(key)
        if not hasattr(innermost(plan.index), "nprobe"):
            raise ValueError(f"{key} has no nprobe to sweep; name an index like IVF1024_VLQ32,PQ8")

    def searchers_of(family: str) -> Iterator[FaissSearcher]:
        for key in families[family]:
            _say(f"building {key}")
            if device is None:
                yield FaissSearcher(key, indexes.get(key))
            elif family == OURS:
                yield device.ours(key, indexes.get(key))
            else:
                yield from device.peers(key, indexes.get(key), _say)

    with replacing(json_path) as file:  # opened first, so that a bad name fails before the work
        searchers = {family: list(searchers_of(family)) for family in families}
        if device and not searchers[gpu.PEER]:
            raise ValueError(f"{gpu.PEER} takes none of these indexes; try other --bytes")
        _say("timing")
        # Beside a GPU, the host has all its threads, as for a peer's OPQ.
        timer = Timer(thread_count=faiss.omp_get_max_threads() if device else 1)
        [result] = compare(data, searchers, measure, args.recalls, [timer])
        if device:
            result.machine = f"{device}; {result.machine}"
        file.write(json.dumps({**result.as_json(), "code_bytes": args.bytes}, indent=1).encode())
    where = result.machine if device else f"1 thread, {result.machine}"
    print(f"{n:,} x {data.d}, {data.metric}, {result.queries:,} queries; {where}")
    print(f"\n{result.table()}")
    _say(f"wrote {json_path}")
    if can_plot:
        from faiss_vlq._benchmark import plots  # matplotlib is optional

        with plots.figure(plot_path, 7.2, 4) as axes:
            plots.draw(axes, result)
        _say(f"wrote {plot_path}")


def _check_sizes(data: Dataset, code_bytes: int) -> None:
    if 2 * code_bytes > data.d:
        raise ValueError(
            f"--bytes {code_bytes} is too many for {data.d} dimensions, as FastScan codes two "
            f"to a byte; use at most {data.d // 2}"
        )
    for role, rows in (("base", data.base), ("learn", data.learn)):
        if rows is not None and len(rows) < SMALLEST_COMPRESSED:
            raise ValueError(
                f"{data.name} has {len(rows)} {role} vectors; "
                f"a product quantizer needs at least {SMALLEST_COMPRESSED}"
            )


def _cache_folder(dataset: Path) -> Path:
    folder = dataset / "peers" if dataset.is_dir() else dataset.with_suffix(".peers")
    folder.mkdir(exist_ok=True)
    return folder


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
