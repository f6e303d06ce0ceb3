"""Describe an index, a folder of shards or a vector file."""

import argparse
import json
from pathlib import Path

from faiss_vlq._cli._arguments import add_columns
from faiss_vlq._jobs import file_info


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the file or folder to describe")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_columns(parser, "the column of a vector file's ids")


def run(args: argparse.Namespace) -> None:
    info = file_info(args.file, column=args.column, id_column=args.id_column)
    if args.json:
        print(json.dumps(info))
        return
    width = max(map(len, info))
    for name, value in info.items():
        print(f"{name:{width}}  {value}")
