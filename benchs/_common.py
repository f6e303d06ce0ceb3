"""What the scripts share: their first arguments, their data, and measuring a piece of work."""

import argparse
import multiprocessing
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from faiss_vlq._benchmark import Dataset, Indexes, load_dataset
from faiss_vlq._cli._arguments import positive_int
from faiss_vlq._jobs.build.plan import METRICS

T = TypeVar("T")

DATA = Path("~/.cache/vlq-data").expanduser()
ROUNDS = 12  # of timing: on a shared machine, a slow spell can outlast a few


def parser(description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def dataset_parser(description: str | None, queries: int = 1000) -> argparse.ArgumentParser:
    result = parser(description)
    add = result.add_argument
    add("dataset", help=f"a TEXMEX folder, or the name of one in {DATA}")
    add("--metric", choices=METRICS, default="l2")
    add("--size", type=positive_int, help="use this many base vectors")
    add("--queries", type=positive_int, default=queries, help="default: %(default)s")
    return result


def load(args: argparse.Namespace) -> Dataset:
    folder = args.dataset if Path(args.dataset).exists() else DATA / args.dataset
    return load_dataset(folder, args.metric).head(args.size, args.queries)


def cache_of(data: Dataset) -> Path:
    assert data.source
    return data.source.parent / "peers"


def indexes_of(data: Dataset) -> Indexes:
    return Indexes(data, cache_of(data))


def in_fresh_process(function: Callable[..., T], *args: Any, limit: float | None = None) -> T:
    """Ends it after `limit` seconds, with multiprocessing.TimeoutError."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_result, args=(sender, function, args))
    process.start()
    sender.close()  # so that the process's death ends the wait
    try:
        if not receiver.poll(limit):
            raise multiprocessing.TimeoutError
        result: T = receiver.recv()
        return result
    finally:
        process.kill()
        process.join()


def _send_result(sender: Any, function: Callable[..., object], args: tuple[Any, ...]) -> None:
    sender.send(function(*args))


def peak_gigabytes() -> float:
    """The most resident memory that this process has had, interpreter and libraries included."""
    kilobytes = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return 1024 * int(kilobytes[0]) / 1e9


def timed(function: Callable[..., T], *args: Any) -> tuple[T, float]:
    start = time.perf_counter()
    result = function(*args)
    return result, time.perf_counter() - start
