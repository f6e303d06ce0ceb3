"""Measure recall against speed, beside stock Faiss indexes of the same size.

The peers are IVFPQ, FastScan and IMI, each with and without OPQ. Every index is swept over its
search parameters until its recall stops rising, and timed on one thread, so keep the machine
otherwise idle. The result is a table, a JSON file and a plot.
"""

import argparse
import importlib.util
import json
import sys
from pathlib import Path

from faiss_vlq._atomic import replacing
from faiss_vlq._benchmark import METRICS, Dataset, load_dataset, peer_keys
from faiss_vlq._benchmark.comparison import OURS, compare
from faiss_vlq._benchmark.report import table
from faiss_vlq._cli._arguments import positive_int
from faiss_vlq._jobs.factory_choice import SMALLEST_COMPRESSED
from faiss_vlq._tuning.shapes import Shapes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("dataset", metavar="DATASET", help="a TEXMEX folder, or an ann-benchmarks .hdf5 file")
    add("--bytes", type=positive_int, default=8, metavar="M", help="PQ bytes a vector (default: 8)")
    add("--at", type=positive_int, default=10, metavar="K", help="measure R@K (default: 10)")
    add("--metric", choices=METRICS, help="default: the one that the file names, or l2")
    add(
        "--factory",
        action="append",
        metavar="KEY",
        help="a VLQ index to measure; may be repeated (default: chosen from the data and M)",
    )
    add("--queries", type=positive_int, metavar="N", help="use the first N (default: all)")
    add("--cache", action="store_true", help="keep the indexes beside the data, and reuse them")
    add(
        "-o",
        "--output",
        metavar="NAME",
        help="write NAME.json and NAME.png (default: DATASET-bench)",
    )


def run(args: argparse.Namespace) -> None:
    data = load_dataset(args.dataset, args.metric).head(queries=args.queries)
    _check_sizes(data, args.bytes)
    name = args.output or f"{data.name}-bench"
    json_path, plot_path = Path(f"{name}.json"), Path(f"{name}.png")
    can_plot = importlib.util.find_spec("matplotlib") is not None
    if not can_plot:
        _say("there will be no plot: it needs matplotlib (pip install 'faiss-vlq[plot]')")

    n = len(data.base)
    shapes = Shapes(n, data.d, args.bytes, n if data.learn is None else len(data.learn))
    ours = args.factory or [shape.factory for shape in shapes.for_all_recalls()]
    families = {OURS: ours, **peer_keys(n, data.d, args.bytes, data.faiss_metric)}
    cache = _cache_folder(Path(args.dataset).expanduser()) if args.cache else None
    with replacing(json_path) as file:  # opened first, so that a bad name fails before the work
        result = compare(data, families, args.bytes, args.at, cache, _say)
        file.write(json.dumps(result.as_json(), indent=1).encode())
    print(table(result))
    _say(f"wrote {json_path}")
    if can_plot:
        from faiss_vlq._benchmark.plot import plot

        plot(result, plot_path)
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
