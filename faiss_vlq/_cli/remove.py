"""Remove vectors from an index file.

All others keep their ids. An id that the index lacks is an error, unless you pass --missing-ok.
After any error, the file is as it was.
"""

import argparse
from pathlib import Path

from faiss_vlq._cli._arguments import add_id_type
from faiss_vlq._jobs import remove_from_index


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("index", type=Path, metavar="INDEX", help="the index file to change")
    add("ids", type=Path, metavar="IDS_FILE", help="an id on each line, or a table with ids")
    add("--id-column", metavar="NAME", help="the table's column of ids (default: the build's)")
    add_id_type(parser)
    add("--missing-ok", action="store_true", help="pass over the ids that the index lacks")


def run(args: argparse.Namespace) -> None:
    index = remove_from_index(
        args.index,
        args.ids,
        id_column=args.id_column,
        id_type=args.id_type,
        missing_ok=args.missing_ok,
        verbose=True,
    )
    print(f"wrote {args.index}: {index.ntotal:,} vectors")
