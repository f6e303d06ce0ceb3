"""Build an index from a file of vectors.

A vector's id is its row, from 0, or what --id-column or --ids holds. If a build is killed, the
same command goes on from its last checkpoint.
"""

import argparse
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from faiss_vlq._cli._arguments import add_columns, add_force, add_ids, fraction, positive_int
from faiss_vlq._cli._mpi import mpi_job
from faiss_vlq._jobs import build_index
from faiss_vlq._jobs.build.options import BuildOptions
from faiss_vlq._jobs.build.plan import METRICS
from faiss_vlq._jobs.mpi.shard_per_rank import build_shards


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "base",
        type=Path,
        metavar="BASE",
        help="a file of vectors, a folder of parts, a pipe, or - for standard input",
    )
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="INDEX",
        help="the file to write, or with --mpi or --shard the folder",
    )
    add_columns(parser, "the column of the ids, integers or strings (default: row numbers)")
    add_ids(parser)
    add(
        "--recall",
        type=fraction,
        metavar="R",
        help="the share of the true neighbours that searches find (default for embeddings: 0.9)",
    )
    add("--queries", type=Path, metavar="FILE", help="typical queries, to fit the index to")
    add("--links", type=int, metavar="N", help="links from each vector to its neighbours, like 16")
    add("--factory", metavar="KEY", help="like IVF4096_VLQ32,PQ8 (default: chosen from the data)")
    add("--learn", type=Path, metavar="FILE", help="the vectors to train on (default: BASE)")
    add("--train-size", type=positive_int, metavar="N", help="how many of them to sample")
    add("--metric", choices=METRICS, help="default: what an HDF5 file declares, or else l2")
    add("--gpu", action="store_true", help="train and encode on a GPU")
    add_force(parser)

    parts = parser.add_argument_group("building in parts")
    parts.add_argument("--trained", type=Path, metavar="FILE", help="what --train-only wrote")
    add = parts.add_mutually_exclusive_group().add_argument
    add("--mpi", action="store_true", help="under mpiexec, write one shard from each rank")
    add("--train-only", action="store_true", help="write the trained index, with no vectors")
    add("--shard", type=_shard, metavar="I/N", help="write shard I of N, counting from 0")


def run(args: argparse.Namespace) -> None:
    if args.mpi:
        return _run_on_ranks(args)
    index = build_index(
        args.base,
        args.output,
        **_options(args),
        train_only=args.train_only,
        shard=args.shard,
        gpu=args.gpu,
        force=args.force,
        verbose=True,
    )
    what = "shard {} of {} in ".format(*args.shard) if args.shard else ""
    print(f"wrote {what}{args.output}: {index.ntotal:,} vectors")


def _options(args: argparse.Namespace) -> dict[str, Any]:
    return {field.name: getattr(args, field.name) for field in fields(BuildOptions)}


def _run_on_ranks(args: argparse.Namespace) -> None:
    with mpi_job() as ranks:
        options = BuildOptions(**_options(args))
        shard = build_shards(ranks, args.base, options, args.output, args.gpu, verbose=True)
        ntotal = ranks.comm.allreduce(shard.index.ntotal)
    if ranks.rank == 0:
        print(f"wrote {ranks.size} shards in {args.output}: {ntotal:,} vectors")


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match or int(match[1]) >= int(match[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not I/N with I from 0 to N - 1, like 0/8")
    return int(match[1]), int(match[2])
