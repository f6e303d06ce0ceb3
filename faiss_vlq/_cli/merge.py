"""Join shards into one index.

A missing, repeated or foreign shard is an error.
"""

import argparse
from pathlib import Path

from faiss_vlq._cli._arguments import add_force
from faiss_vlq._jobs import merge_shards


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("shards", type=Path, nargs="+", metavar="SHARDS", help="shard files, or their folder")
    add("-o", "--output", type=Path, required=True, metavar="INDEX", help="the file to write")
    add_force(parser)


def run(args: argparse.Namespace) -> None:
    index = merge_shards(args.shards, args.output, force=args.force)
    print(f"wrote {args.output}: {index.ntotal:,} vectors")
