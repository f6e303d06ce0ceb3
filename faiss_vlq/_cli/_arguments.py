"""Arguments that commands share."""

import argparse
import math
from pathlib import Path


def add_columns(parser: argparse.ArgumentParser, id_column: str) -> None:
    """`id_column` is the help of that option."""
    parser.add_argument(
        "--column", metavar="NAME", help="the column or array of the vectors, or columns as v0:v15"
    )
    parser.add_argument("--id-column", metavar="NAME", help=id_column)


def add_ids(parser: argparse.ArgumentParser) -> None:
    """--ids and --id-type."""
    parser.add_argument(
        "--ids", type=Path, metavar="FILE", help="a file of their own for the ids, one for each row"
    )
    add_id_type(parser)


def add_id_type(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--id-type",
        choices=("int", "string"),
        help="what the ids are, where digits could be either",
    )


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="let -o replace a file of vectors")


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def fraction(text: str) -> float:
    """A number in (0, 1]."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0 and at most 1")
    return value
