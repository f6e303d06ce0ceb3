"""Search an index with a file of queries.

With neither -o nor --groundtruth, the results go to standard output as CSV.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from faiss_vlq._cli._arguments import add_columns, add_force, fraction, positive_int
from faiss_vlq._cli._mpi import mpi_job
from faiss_vlq._index import layers
from faiss_vlq._jobs import DistributedIndex
from faiss_vlq._jobs.results import files as result_files
from faiss_vlq._jobs.results.ground_truth import GroundTruth, depths
from faiss_vlq._jobs.search import Found, open_index, open_queries, search_all
from faiss_vlq._jobs.shards import Shard
from faiss_vlq._jobs.stored import IdType
from faiss_vlq._vector_files.columns import Taken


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
        help="ids and distances as .jsonl or .csv, or ids as .npy, .ivecs or .ibin",
    )
    add_columns(parser, "the column that names the queries in the results (default: row numbers)")
    add("--nprobe", type=positive_int, metavar="N", help="cells to visit (default: the index's)")
    add("--alpha", type=fraction, metavar="A", help="the share of their regions to scan")
    add("--k-factor", type=float, metavar="F", help="rank F times k candidates again")
    add("--groundtruth", type=Path, metavar="FILE", help="true neighbours: print recall and time")
    add("--gpu", action="store_true", help="search on a GPU")
    add("--mpi", action="store_true", help="under mpiexec, spread the shards over the ranks")
    add_force(parser)


def run(args: argparse.Namespace) -> None:
    args.k = args.k or (100 if args.groundtruth else 10)
    parameters = {"nprobe": args.nprobe, "alpha": args.alpha, "k_factor": args.k_factor}
    if args.mpi:
        return _run_on_ranks(args, parameters)
    _check_output(args)
    stored = open_index(args.index, args.gpu)
    if args.index.is_file() and (shard := Shard.of(args.index)) and shard.count > 1:
        _warn(f"{args.index} is only shard {shard.number} of {shard.count}; its folder has all")
    layers.set_parameters(stored.index, **parameters)
    inputs = _Inputs(args, stored.index.d, stored.columns, stored.id_type)
    searches = _searches(args, lambda k: search_all(stored, inputs.queries, k))
    inputs.report(searches, stored.index.ntotal)


def _run_on_ranks(args: argparse.Namespace, parameters: dict[str, float | None]) -> None:
    x = None
    with mpi_job() as ranks:
        with ranks.together():
            if ranks.rank == 0:  # only it needs to see the queries and the output
                _check_output(args)
        index = DistributedIndex(args.index, gpu=args.gpu)
        with ranks.together():
            if ranks.rank == 0:
                inputs = _Inputs(args, index.d, index._columns, index._id_type)
                x = inputs.queries.take(np.arange(inputs.queries.n))
        searches = _searches(args, lambda k: index._find(x, k, **parameters))
    if ranks.rank == 0:
        inputs.report(searches, index.ntotal)


def _check_output(args: argparse.Namespace) -> None:
    """And that the inputs are there, since opening the index may take long."""
    for path in filter(None, (args.queries, args.groundtruth)):
        path.stat()
    if args.output:
        index = None if args.index.is_dir() else args.index
        result_files.check_results_file(
            args.output, index, args.queries, args.groundtruth, force=args.force
        )


def _searches(args: argparse.Namespace, search: Callable[[int], Found]) -> dict[int, Found]:
    return {k: search(k) for k in sorted({args.k, *(depths(args.k) if args.groundtruth else ())})}


class _Inputs:
    """The queries and their ground truth, checked against the index."""

    def __init__(self, args: argparse.Namespace, d: int, columns: Taken, id_type: IdType) -> None:
        self._args = args
        self.queries = queries = open_queries(args.queries, columns, args.column, args.id_column)
        queries.require_dimension(d, args.index)
        self._names = queries.ids.whole() if queries.ids else np.arange(queries.n)
        self._truth = GroundTruth(args.groundtruth, queries, id_type) if args.groundtruth else None
        if args.output:
            result_files.check_id_type(args.output, id_type)

    def report(self, searches: dict[int, Found], ntotal: int) -> None:
        args, found = self._args, searches[self._args.k]
        if args.output:
            result_files.write_results(args.output, found, self._names)
            print(f"wrote {args.output}: {self.queries.n:,} queries, k = {args.k}")
        elif not self._truth:
            result_files.write_csv(sys.stdout.buffer, found, self._names)
        if self._truth:
            if doubt := self._truth.doubt(found, ntotal):
                _warn(doubt)
            for name, recall in self._truth.recalls(
                {k: searches[k] for k in depths(args.k)}
            ).items():
                print(f"{name} = {recall:.4f}")
            print(f"time per query = {1000 * found.seconds / self.queries.n:.4f} ms")


def _warn(message: str) -> None:
    print(f"faiss-vlq: warning: {message}", file=sys.stderr)
