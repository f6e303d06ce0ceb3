"""What a long job tells its user, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 30  # between lines when the output is a log, not a terminal


class Progress:
    def __init__(self, verbose: bool, prefix: str = "") -> None:
        self.verbose, self.prefix = verbose, prefix

    def say(self, message: str) -> None:
        if self.verbose:
            sys.stderr.write(f"{self.prefix}{message}\n")  # one write, so ranks do not interleave

    @contextmanager
    def counting(self, what: str, first: int, total: int | None) -> Iterator[Callable[[int], None]]:
        """Yields a function to call with the count so far, which starts from `first`."""
        start = logged = time.monotonic()
        redraw = self.verbose and sys.stderr.isatty()

        def update(done: int) -> None:
            nonlocal logged
            now = time.monotonic()
            line = f"{what} {done:,}"
            if total is not None:
                left = (total - done) * (now - start) / (done - first)
                line += f" of {total:,} ({done / total:.0%}), {clock(left)} remaining"
            if redraw:
                print(f"\r{self.prefix}{line}\x1b[K", end="", file=sys.stderr, flush=True)
            elif now - logged >= _LOG_SECONDS:
                logged = now
                self.say(line)

        try:
            yield update
        finally:
            if redraw:
                print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
