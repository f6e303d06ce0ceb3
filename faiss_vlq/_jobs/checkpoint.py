"""Snapshots from which a killed build goes on."""

import time
from pathlib import Path

import faiss

from faiss_vlq._index_file import notes
from faiss_vlq._jobs.layers import to_cpu
from faiss_vlq._jobs.progress import Progress

MIN_SECONDS = 5.0
# A snapshot is the whole index, so one at fixed intervals would make a build quadratic. Waiting
# this many times as long as the last one took keeps them all under 5% of the build's time.
WORK_PER_SNAPSHOT = 20


class Checkpoint:
    """`job` stands for all that decides the result. Without one, nothing is saved or resumed."""

    def __init__(self, output: Path, job: str | None, progress: Progress) -> None:
        self.path = output.with_name(f"{output.name}.checkpoint")
        is_stream = output.exists() and not output.is_file()
        self._job, self._progress = None if is_stream else job, progress
        self._due = time.monotonic() + MIN_SECONDS

    def resume(self) -> faiss.Index | None:
        if not self._job or not self.path.exists():
            return None
        try:
            if notes.read_note(self.path) != {"job": self._job}:
                raise ValueError(f"{self.path} is damaged, or for other inputs or options")
            index = notes.load(self.path)
        except ValueError as error:
            self._progress.say(f"starting again: {error}")
            return None
        self._progress.say(f"resuming from {self.path}: trained, {index.ntotal:,} vectors added")
        return index

    def is_due(self) -> bool:
        return bool(self._job) and time.monotonic() >= self._due

    def save(self, index: faiss.Index) -> None:
        if self._job:
            start = time.monotonic()
            notes.save(to_cpu(index), self.path, {"job": self._job})
            now = time.monotonic()
            self._due = now + max(MIN_SECONDS, WORK_PER_SNAPSHOT * (now - start))

    def discard(self) -> None:
        if self._job:
            self.path.unlink(missing_ok=True)
