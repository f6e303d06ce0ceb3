"""Add vectors to an index file.

The columns are by default those of the build. If anything is wrong, such as an id that the index
already has, the file stays as it was.
"""

import argparse
from pathlib import Path

from faiss_vlq._cli._arguments import add_columns
from faiss_vlq._jobs import add_to_index


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("index", type=Path, metavar="INDEX", help="the index file to change")
    add("more", type=Path, metavar="MORE", help="a file of vectors, or a folder of parts")
    add_columns(parser, "the column of the ids")


def run(args: argparse.Namespace) -> None:
    index = add_to_index(
        args.index, args.more, column=args.column, id_column=args.id_column, verbose=True
    )
    print(f"wrote {args.index}: {index.ntotal:,} vectors")
