"""Add vectors to an index file.

The columns are by default those of the build. An id that the index already has is an error, unless
you pass --replace. After any error, the file is as it was.
"""

import argparse
from pathlib import Path

from faiss_vlq._cli._arguments import add_columns, add_ids
from faiss_vlq._jobs import add_to_index


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("index", type=Path, metavar="INDEX", help="the index file to change")
    add("more", type=Path, metavar="MORE", help="a file of vectors, or a folder of parts")
    add_columns(parser, "the column of the ids")
    add_ids(parser)
    add("--replace", action="store_true", help="upsert: an id that is there gets the new vector")


def run(args: argparse.Namespace) -> None:
    index = add_to_index(
        args.index,
        args.more,
        column=args.column,
        id_column=args.id_column,
        ids=args.ids,
        id_type=args.id_type,
        replace=args.replace,
        verbose=True,
    )
    print(f"wrote {args.index}: {index.ntotal:,} vectors")
