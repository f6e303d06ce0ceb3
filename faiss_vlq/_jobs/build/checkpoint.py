"""Snapshots from which a killed build goes on."""

import time
from pathlib import Path

import faiss

from faiss_vlq._index.layers import refining_by_cosine, to_cpu
from faiss_vlq._index_file import notes
from faiss_vlq._jobs.measurement import Measurement
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.progress import Progress

MIN_SECONDS = 5.0
# A snapshot is the whole index, so one at fixed intervals would make a build quadratic. Waiting
# this many times as long as the last one took keeps them all under 5% of the build's time.
WORK_PER_SNAPSHOT = 20


class Checkpoint:
    """Each of `jobs` stands for all that decides the result, and the first is the one written.

    Without any, nothing is saved or resumed. `measurement` is saved and resumed with the index.
    """

    def __init__(self, output: Path, jobs: list[str], progress: Progress) -> None:
        self.path = output.with_name(f"{output.name}.checkpoint")
        is_stream = output.exists() and not output.is_file()
        self._jobs, self._progress = [] if is_stream else jobs, progress
        if self._jobs:
            check_output(self.path)
        self._due = time.monotonic() + MIN_SECONDS
        self.measurement: Measurement | None = None

    def resume(self) -> faiss.Index | None:
        if not self._jobs or not self.path.exists():
            return None
        try:
            note = notes.read_note(self.path) or {}
            if note.get("job") not in self._jobs:
                raise ValueError(f"{self.path} is damaged, or for other inputs or options")
            index = notes.load(self.path)
        except ValueError as error:
            self._progress.say(f"starting again: {error}")
            return None
        self.measurement = Measurement.of(note)
        self._progress.say(f"resuming from {self.path}: trained, {index.ntotal:,} vectors added")
        return refining_by_cosine(index)

    def is_kept(self) -> bool:
        return bool(self._jobs)

    def is_due(self) -> bool:
        return bool(self._jobs) and time.monotonic() >= self._due

    def save(self, index: faiss.Index) -> None:
        if self._jobs:
            start = time.monotonic()
            measured = self.measurement.note() if self.measurement else {}
            notes.save(to_cpu(index), self.path, {"job": self._jobs[0], **measured})
            now = time.monotonic()
            self._due = now + max(MIN_SECONDS, WORK_PER_SNAPSHOT * (now - start))

    def discard(self) -> None:
        if self._jobs:
            self.path.unlink(missing_ok=True)
