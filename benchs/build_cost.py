"""The time and peak memory that it takes to train and fill indexes, and the recall that they give.

  python benchs/build_cost.py dense-sift IVF65536_VLQ64,PQ8
  python benchs/build_cost.py photo-sift "IVF1024_VLQ64,PQ8 train_rounds=0 encode_beam=1"

Each is built in a process of its own, on all threads, and kept for the other scripts.
"""

import argparse
import multiprocessing

import _common
import faiss

from faiss_vlq._benchmark import FaissSearcher, machine, markdown_table, stored_bytes
from faiss_vlq._jobs.build.job import build_in_memory
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._recall import Measure

MEASURES = Measure(1, 1), Measure(1, 10), Measure(10, 10)


def build(key: str, args: argparse.Namespace) -> list[str]:
    data = _common.load(args)
    indexes, n = _common.indexes_of(data), len(data.base)
    plan = indexes.plan(key)
    training = _common.timed(indexes.train, key, plan)[1]
    index, adding = _common.timed(build_in_memory, plan, Progress(False))
    costs = [f"{training:.1f}", f"{adding:.1f}", f"{adding / n * 1e6:.1f}"]
    costs += [f"{_common.peak_gigabytes():.2f}", f"{stored_bytes(index) / n:.1f}"]
    indexes.keep(key, index)
    return costs


def recalls(key: str, args: argparse.Namespace) -> list[str]:
    data = _common.load(args)
    searcher = FaissSearcher(key, _common.indexes_of(data).get(key))
    widest = {name: values[-1] for name, values in searcher.grid.items()}
    searcher.set({"nprobe": min(args.nprobe, searcher.nlist), **widest})
    found = searcher.search(data.queries, 10)
    return [f"{measure(found, data.neighbours):.3f}" for measure in MEASURES]


def main() -> None:
    parser = _common.dataset_parser(__doc__, queries=2000)
    add = parser.add_argument
    add("keys", nargs="+", metavar="KEY", help="a factory string, and any NAME=VALUE to set")
    add("--nprobe", type=int, default=64, help="for the recalls (default: %(default)s)")
    add("--limit", type=float, metavar="SECONDS", help="give up on a build that takes longer")
    args = parser.parse_args()

    header = [args.dataset, "train, s", "add, s", "µs a vector", "peak GB", "bytes"]
    header += map(str, MEASURES)
    rows = []
    for key in args.keys:
        try:
            cells = _common.in_fresh_process(build, key, args, limit=args.limit) + recalls(
                key, args
            )
        except multiprocessing.TimeoutError:
            cells = [f"stopped at {args.limit:g}", *["-"] * (len(header) - 2)]
        rows.append([f"`{key}`", *cells])
    print(markdown_table(header, rows))
    print(f"\n{faiss.omp_get_max_threads()} threads of {machine()}; nprobe {args.nprobe}")


if __name__ == "__main__":
    main()
