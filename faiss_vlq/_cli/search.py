"""Search an index with a file of queries.

With neither -o nor --groundtruth, the results go to standard output as CSV.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from faiss_vlq._cli._arguments import add_columns, add_force, add_ids, fraction, positive_int
from faiss_vlq._cli._mpi import mpi_job
from faiss_vlq._jobs import DistributedIndex
from faiss_vlq._jobs.ids.given import read_ids_for
from faiss_vlq._jobs.results import Found
from faiss_vlq._jobs.results import files as result_files
from faiss_vlq._jobs.results.ground_truth import GroundTruth, depths
from faiss_vlq._jobs.search import SearchJob
from faiss_vlq._jobs.serving.searcher import Settings
from faiss_vlq._jobs.shards import Shard
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._vector_files import Source
from faiss_vlq._vector_files.id_column import Ids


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
    add_ids(parser)
    add("--only", type=Path, metavar="IDS_FILE", help="search among these ids alone")
    add(
        "--threshold", type=float, metavar="T", help="drop results farther, or less similar, than T"
    )
    add("--recall", type=fraction, metavar="R", help="the recall to aim at (default: the index's)")
    add("--nprobe", type=positive_int, metavar="N", help="cells to visit, in place of --recall")
    add("--alpha", type=fraction, metavar="A", help="the share of their regions to scan")
    add("--k-factor", type=float, metavar="F", help="re-rank F times k candidates")
    add("--groundtruth", type=Path, metavar="FILE", help="true neighbours: print recall and time")
    add("--gpu", action="store_true", help="search on a GPU")
    add("--mpi", action="store_true", help="under mpiexec, spread the shards over the ranks")
    add_force(parser)


def run(args: argparse.Namespace) -> None:
    args.k = args.k or (100 if args.groundtruth else 10)
    settings = {name: getattr(args, name) for name in ("recall", "nprobe", "alpha", "k_factor")}
    if args.mpi:
        return _run_on_ranks(args, settings)
    _check_arguments(args)
    job = SearchJob(args.index, args.only, args.threshold, args.gpu, settings)
    if args.index.is_file() and (shard := Shard.of(args.index)) and shard.count > 1:
        _warn(f"{args.index} is only shard {shard.number} of {shard.count}; its folder has all")
    inputs = _Inputs(args, job.live.stored)
    searches = _searches(args, lambda k: job.run(inputs.queries, k))
    inputs.report(searches, job.live.count, job.only_ids)


def _run_on_ranks(args: argparse.Namespace, settings: Settings) -> None:
    x = only = None
    with mpi_job() as ranks:
        with ranks.together():
            if ranks.rank == 0:  # only it needs to see the queries and the output
                _check_arguments(args)
        index = DistributedIndex(args.index, gpu=args.gpu)
        with ranks.together():
            if ranks.rank == 0:
                inputs = _Inputs(args, index._outline)
                x = inputs.queries.take(np.arange(inputs.queries.n))
                if args.only:
                    only = read_ids_for(index._outline, str(args.index), args.only)
        searches = _searches(args, lambda k: index._find(x, k, only, args.threshold, settings))
    if ranks.rank == 0:
        inputs.report(searches, index.ntotal, only)


def _check_arguments(args: argparse.Namespace) -> None:
    """All that can be checked before the index is opened, which may take long."""
    if args.recall and (args.nprobe or args.alpha):
        raise ValueError("--recall chooses --nprobe and --alpha by itself; give it or them")
    inputs = [path for path in (args.queries, args.groundtruth, args.only, args.ids) if path]
    for path in inputs:
        path.stat()
    if args.output:
        index = None if args.index.is_dir() else args.index
        result_files.check_results_file(args.output, index, *inputs, force=args.force)


def _searches(args: argparse.Namespace, search: Callable[[int], Found]) -> dict[int, Found]:
    counts = {args.k}
    if args.groundtruth:
        counts.update(depths(args.k))
    return {k: search(k) for k in sorted(counts)}


class _Inputs:
    """The queries and their ground truth, checked against the index."""

    def __init__(self, args: argparse.Namespace, stored: StoredIndex) -> None:
        self._args = args
        self.queries = queries = Source(
            args.queries,
            "test",
            column=args.column,
            id_column=args.id_column,
            ids=args.ids,
            id_type=args.id_type,
            previous=stored.columns,
        )
        queries.require_dimension(stored.index.d, args.index)
        self._names = queries.ids.whole() if queries.ids else np.arange(queries.n)
        self._truth = None
        if args.groundtruth:
            self._truth = GroundTruth(args.groundtruth, queries, stored.id_type)
        if args.output:
            result_files.check_id_type(args.output, stored.id_type)

    def report(self, searches: dict[int, Found], ntotal: int, only: Ids | None) -> None:
        args, found = self._args, searches[self._args.k]
        if args.output:
            result_files.write_results(args.output, found, self._names)
            print(f"wrote {args.output}: {self.queries.n:,} queries, k = {args.k}")
        elif not self._truth:
            result_files.write_csv(sys.stdout.buffer, found, self._names)
        if args.threshold is None:  # with one, results are meant to be missing
            _warn_of_missing(found, args.k, ntotal, only)
        if self._truth:
            if doubt := self._truth.doubt(found, ntotal):
                _warn(doubt)
            recalls = self._truth.recalls({k: searches[k] for k in depths(args.k)})
            for name, recall in recalls.items():
                print(f"{name} = {recall:.4f}")
            print(f"time per query = {1000 * found.seconds / self.queries.n:.4f} ms")


def _warn_of_missing(found: Found, k: int, ntotal: int, only: Ids | None) -> None:
    counts = (found.labels != -1).sum(axis=1)
    if counts.min() == k:
        return
    available = ntotal if only is None else len(set(only.tolist()))
    if counts.min() < available:
        cause = "raise --recall, or --nprobe and --alpha, to scan more of the index"
    elif only is None:
        cause = f"the index holds only {available:,} vectors"
    else:
        cause = f"--only names only {available:,} ids"
    _warn(
        f"{(counts < k).sum():,} of {len(counts):,} queries have fewer than {k:,} results; {cause}"
    )


def _warn(message: str) -> None:
    print(f"faiss-vlq: warning: {message}", file=sys.stderr)
