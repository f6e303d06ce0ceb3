"""Search an index with a file of queries.

With neither -o nor --groundtruth, the results go to standard output as CSV.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._cli._arguments import fraction, positive_int
from faiss_vlq._cli._mpi import mpi_job
from faiss_vlq._jobs import DistributedIndex, layers, result_files
from faiss_vlq._jobs.search import Results, open_index, open_queries, search_all
from faiss_vlq._jobs.shards import Shard
from faiss_vlq._recall import Measure
from faiss_vlq._vector_files import Source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("index", type=Path, metavar="INDEX", help="an index file, or a folder of shards")
    add("queries", type=Path, metavar="QUERIES", help="the vectors to look for")
    add("-k", type=positive_int, help="neighbours a query (default: 10; with --groundtruth, 100)")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="ids as .ivecs, .ibin or .npy, or ids and distances as .csv",
    )
    add("--nprobe", type=positive_int, metavar="N", help="cells to visit (default: the index's)")
    add("--alpha", type=fraction, metavar="A", help="the share of their regions to scan")
    add("--groundtruth", type=Path, metavar="FILE", help="true neighbours: print recall and time")
    add("--gpu", action="store_true", help="search on a GPU")
    add("--mpi", action="store_true", help="under mpiexec, spread the shards over the ranks")


def run(args: argparse.Namespace) -> None:
    args.k = args.k or (100 if args.groundtruth else 10)
    if args.mpi:
        return _run_on_ranks(args)
    queries, nearest = _read_inputs(args)
    index = open_index(args.index, args.gpu)
    if args.index.is_file() and (shard := Shard.of(args.index)) and shard.count > 1:
        _warn(f"{args.index} is only shard {shard.number} of {shard.count}; its folder has all")
    queries.require_dimension(index.d, args.index)
    layers.set_parameters(index, nprobe=args.nprobe, alpha=args.alpha)
    _report(args, nearest, index.ntotal, *search_all(index.search, queries, args.k))


def _run_on_ranks(args: argparse.Namespace) -> None:
    x = None
    with mpi_job() as ranks:
        with ranks.together():
            if ranks.rank == 0:  # only it needs to see the queries
                queries, nearest = _read_inputs(args)
        index = DistributedIndex(args.index, gpu=args.gpu)
        with ranks.together():
            if ranks.rank == 0:
                queries.require_dimension(index.d, args.index)
                x = queries.take(np.arange(queries.n))
        start = time.perf_counter()
        found = index.search(x, args.k, nprobe=args.nprobe, alpha=args.alpha)
    if ranks.rank == 0:
        _report(args, nearest, index.ntotal, found, time.perf_counter() - start)


def _read_inputs(args: argparse.Namespace) -> tuple[Source, NDArray[np.int64] | None]:
    queries = open_queries(args.queries)
    nearest = result_files.read_nearest(args.groundtruth, queries) if args.groundtruth else None
    if args.output:
        result_files.check_results_file(args.output, args.queries, args.groundtruth)
    return queries, nearest


def _report(
    args: argparse.Namespace,
    nearest: NDArray[np.int64] | None,
    ntotal: int,
    found: Results,
    seconds: float,
) -> None:
    ids = found[1]
    if args.output:
        result_files.write_results(args.output, found)
        print(f"wrote {args.output}: {len(ids):,} queries, k = {args.k}")
    elif nearest is None:
        result_files.write_csv(sys.stdout.buffer, found)
    if nearest is None:
        return
    if nearest.max() >= ntotal > ids.max():
        _warn(
            f"{args.groundtruth} names id {nearest.max():,}, but the index holds {ntotal:,} "
            "vectors; is it for another base set?"
        )
    for k in (1, 10, 100):
        if k <= args.k:
            print(f"R@{k} = {Measure(1, k)(ids, nearest[:, None]):.4f}")
    print(f"time per query = {1000 * seconds / len(ids):.4f} ms")


def _warn(message: str) -> None:
    print(f"faiss-vlq: warning: {message}", file=sys.stderr)
