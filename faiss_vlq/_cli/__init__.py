"""The `faiss-vlq` command.

Each module here whose name has no leading underscore is a command. Its docstring is the help, and
it defines `add_arguments(parser)` and `run(args)`. It reports a failure by raising one of
`EXPECTED`.
"""

import argparse
import importlib
import os
import pkgutil
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata

from faiss_vlq._jobs.failures import EXPECTED, describe


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="faiss-vlq", description="Build, search and inspect VLQ indexes for Faiss."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {_version()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for entry in pkgutil.iter_modules(__path__):
        if entry.name.startswith("_"):
            continue
        module = importlib.import_module(f"{__name__}.{entry.name}")
        description = module.__doc__ or ""
        summary = description.partition("\n")[0].rstrip(".")
        command = commands.add_parser(
            entry.name,
            help=summary[:1].lower() + summary[1:],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a new option must not break a script that abbreviated an old one
        )
        module.add_arguments(command)
        command.set_defaults(command=entry.name, run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns the exit status."""
    args = make_parser().parse_args(argv)
    if args.command != "run":  # a script's warnings keep their file and line
        warnings.formatwarning = lambda message, *_, **__: f"faiss-vlq: warning: {message}\n"
    try:
        args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("faiss-vlq: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader left, as `head` does. Python flushes again at exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except EXPECTED as error:
        if os.environ.get("FAISS_VLQ_TRACEBACK"):
            raise
        print(f"faiss-vlq: error: {describe(error)}", file=sys.stderr)
        return 1
    return 0


def _version() -> str:
    try:
        return metadata.version("faiss-vlq")
    except metadata.PackageNotFoundError:
        return "(not installed)"
