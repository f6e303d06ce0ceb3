"""Build the fastest index that reaches a recall.

This chooses the factory string and the search parameters, and saves the index with them set. Recall
is the share of a query's N true neighbours that are among its first K results: R@K if N is 1, and
10-recall@10 if both are 10.
"""

import argparse
from pathlib import Path

from faiss_vlq._cli._arguments import add_columns, add_force, add_ids, fraction, positive_int
from faiss_vlq._jobs.build.plan import METRICS
from faiss_vlq._tuning import tune


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("base", type=Path, metavar="BASE", help="the vectors to index")
    add("--recall", type=fraction, required=True, metavar="R", help="the recall to reach, like 0.9")
    add("--at", type=positive_int, required=True, metavar="K", help="results a query")
    add("--neighbours", type=positive_int, default=1, metavar="N", help="sought (default: 1)")
    add(
        "--bytes",
        type=positive_int,
        required=True,
        metavar="M",
        help="the most bytes of codes and links a vector",
    )
    add("-o", "--output", type=Path, required=True, metavar="INDEX", help="the file to write")
    add("--queries", type=Path, metavar="FILE", help="typical queries, to fit and measure with")
    add("--learn", type=Path, metavar="FILE", help="the vectors to train on (default: BASE)")
    add("--metric", choices=METRICS, help="default: what an HDF5 file declares, or else l2")
    add_columns(parser, "the column of the ids, integers or strings (default: row numbers)")
    add_ids(parser)
    add_force(parser)


def run(args: argparse.Namespace) -> None:
    index = tune(
        args.base,
        args.output,
        recall=args.recall,
        at=args.at,
        neighbours=args.neighbours,
        code_bytes=args.bytes,
        queries=args.queries,
        learn=args.learn,
        metric=args.metric,
        column=args.column,
        id_column=args.id_column,
        ids=args.ids,
        id_type=args.id_type,
        force=args.force,
        verbose=True,
    )
    print(f"wrote {args.output}: {index.ntotal:,} vectors")
