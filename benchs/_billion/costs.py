"""Processor time and peak memory by step, over all the processes that worked on an index."""

import json
import time
from collections import defaultdict
from pathlib import Path

import _common

SECONDS_BETWEEN_LINES = 10  # so a kill hides at most this much of a part's time


class Ledger:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._charged = self._written = time.process_time()
        self._seconds: dict[str, float] = defaultdict(float)

    def charge(self, step: str) -> None:
        """With the time since the last charge."""
        now = time.process_time()
        self._seconds[step] += now - self._charged
        self._charged = now
        if now - self._written > SECONDS_BETWEEN_LINES:
            self._write()

    def close(self, step: str) -> None:
        self.charge(step)
        self._write()

    def _write(self) -> None:
        with self._path.open("a") as file:
            file.write(
                json.dumps({"seconds": self._seconds, "peak": _common.peak_gigabytes()}) + "\n"
            )
        self._seconds.clear()
        self._written = self._charged


def totals(path: Path) -> tuple[dict[str, float], dict[str, float]]:
    """By step, the seconds, and the most gigabytes that one process held."""
    seconds: dict[str, float] = defaultdict(float)
    peaks: dict[str, float] = defaultdict(float)
    for line in map(json.loads, path.read_text().splitlines() if path.exists() else []):
        for step, spent in line["seconds"].items():
            seconds[step] += spent
            peaks[step] = max(peaks[step], line["peak"])
    return seconds, peaks
