"""Build indexes of up to billions of real vectors from a stream, and measure recall against time.

The stream is view-sift (see make_datasets.py), or the files in --data. It is cut into parts. Each
becomes a shard, and gives its exact neighbours on the way. The shards are merged, and deleted.

Stop it at any time: the same command goes on from there. Copies that run side by side share the
parts. To pause one, signal its process group. Once an index is measured, its merged.index may be
deleted; to measure it again, delete its results.json instead.

An index is a factory string with any settings, as in "IVF1024_VLQ32,PQ8 encode_beam=1", or one of
these, which have fewer cells below 100 million vectors:

  advised       what `faiss-vlq build` chooses, without a second code
  fastscan      OPQ16_64,IVF262144(IVF512,PQ32x4fs,RFlat),PQ16x4fsr, and from a billion
                OPQ16_64,IVF1048576(IVF1024,PQ32x4fs,RFlat),PQ16x4fsr
  paper         IVF65536_VLQ64,PQ8
  paper-method  the same, trained and encoded as in the paper
  ivfpq         Faiss's IVFPQ with 8 bytes and four times the paper's cells
"""

import argparse
import math
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import _common
from _billion import building, measuring
from _billion.rows import FileRows, Rows, ViewRows
from _billion.run import Run
from _billion.tables import tables
from _datasets.view_sift import MOST_LEARN, QUERIES

from faiss_vlq._cli._arguments import fraction, positive_int
from faiss_vlq._jobs.build.factory_choice import choose_factory

BILLION = 10**9
PAPERS_CELLS, FULL_SIZE = 65536, 100_000_000  # the cells, from that size
# Every shard holds the trained tables, so small parts cost disk.
LARGEST_PART, FEWEST_PARTS = 50_000_000, 4
THREAD_LIMITS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"

Step = Callable[[Run, str], None]


def named_keys(n: int, d: int) -> dict[str, str]:
    cells = 2 ** round(math.log2(max(PAPERS_CELLS * min(n / FULL_SIZE, 1), 16)))
    paper = f"IVF{cells}_VLQ{min(64, cells // 2)},PQ8"
    fastscans_cells = (16 if n >= BILLION else 4) * cells
    return {
        "advised": choose_factory(n, d),
        "fastscan": f"OPQ16_64,{_nested(fastscans_cells, 64)},PQ16x4fsr",
        "paper": paper,
        "paper-method": f"{paper} train_rounds=0 encode_beam=1",
        "ivfpq": f"{_nested(4 * cells, d)},PQ8np",
    }


def _nested(cells: int, d: int) -> str:
    return f"IVF{cells}(IVF{math.isqrt(cells)},PQ{d // 2}x4fs,RFlat)"


def in_processes(step: Step, run: Run, key: str, count: int = 1, threads: int = 1) -> None:
    """Each step has new processes, so that its memory is its own and goes when it ends."""
    os.environ.update(dict.fromkeys(THREAD_LIMITS, str(threads)))
    with ThreadPoolExecutor(count) as pool:
        calls = [pool.submit(_common.in_fresh_process, _work, step, run, key) for _ in range(count)]
    for call in calls:
        if call.exception():
            sys.exit(f"{key}: a process failed or was killed; the same command goes on from here")


def _work(step: Step, run: Run, key: str) -> None:
    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        step(run, key)
    except (OSError, ValueError) as error:
        sys.exit(f"{key}: {error}")


def build(run: Run, key: str, jobs: int) -> bool:
    """Returns whether the index is finished."""
    files = run.files(key)
    if not files.trained.exists():
        in_processes(building.train, run, key, threads=jobs)
    if files.missing_parts():
        in_processes(building.add_parts, run, key, count=jobs)
    if missing := files.missing_parts():
        print(f"{key}: parts {missing} are left to another copy, or the next run", file=sys.stderr)
        return False
    if files.shards.exists():
        in_processes(building.merge, run, key, threads=jobs)
    return True


def arguments() -> argparse.Namespace:
    parser = _common.parser(__doc__)
    add = parser.add_argument
    add("--size", type=positive_int, default=BILLION, help="base vectors; default: a billion")
    add("--index", nargs="*", default=["advised", "fastscan"], help="default: %(default)s")
    add("--build", action="store_true", help="only build, which needs no quiet machine")
    add("--jobs", type=positive_int, default=1, help="parts that are built at a time")
    add("--data", type=Path, help="a folder with base, query and maybe learn files, as SIFT1B's")
    add("--out", type=Path, help=f"default: {_common.DATA}/billion/DATA-SIZE")
    add("--parts", type=positive_int, help=f"default: one for each {LARGEST_PART:,} vectors")
    learn = f"training vectors, raised to {building.LEAST_LEARN_A_CELL} for each cell if fewer"
    add("--learn", type=positive_int, help=f"{learn}; default: at most {MOST_LEARN:,}")
    add("--queries", type=positive_int, default=QUERIES, help="default: %(default)s")
    add("--recalls", type=fraction, nargs="+", help="the R@10s at which to compare")
    add("--packages", type=Path, default=_common.DATA / "cache", help="as in make_datasets.py")
    return parser.parse_args()


def main() -> None:
    args = arguments()
    size, name = args.size, args.data.resolve().name if args.data else "view-sift"
    try:
        rows: Rows = FileRows(args.data, size) if args.data else ViewRows(args.packages)
        run = Run(
            folder=args.out or _common.DATA / "billion" / f"{name}-{size}",
            rows=rows,
            size=size,
            part_count=min(args.parts or max(-(-size // LARGEST_PART), FEWEST_PARTS), size),
            learn_count=args.learn or min(max(size // 5, 1), MOST_LEARN),
            query_count=args.queries,
        )
        run.claim_folder()
        named = named_keys(size, run.vectors("query").shape[1])
    except ModuleNotFoundError as error:
        sys.exit(f"view-sift needs the module {error.name}; pip install opencv-python-headless")
    except (OSError, ValueError) as error:
        sys.exit(str(error))

    for key in (named.get(given, given) for given in args.index):
        if not run.files(key).results.exists() and build(run, key, args.jobs) and not args.build:
            in_processes(measuring.measure, run, key)
    print(*tables(run, args.recalls), sep="\n\n")


if __name__ == "__main__":
    main()
