"""Snapshots from which a killed build goes on."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import faiss

from faiss_vlq._index.layers import refining_by_cosine, to_cpu
from faiss_vlq._index_file import notes
from faiss_vlq._jobs.measurement import Measurement
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._jobs.stored import StoredIndex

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
        stored = self.resume_stored()
        if stored is None:
            return None
        self.measurement = Measurement.of(stored.more)
        return refining_by_cosine(stored.index)

    def resume_stored(self) -> StoredIndex | None:
        if not self._jobs or not self.path.exists():
            return None
        try:
            note = notes.read_note(self.path) or {}
            if note.get("job") not in self._jobs:
                raise ValueError(f"{self.path} is damaged, or for other inputs or options")
            stored = StoredIndex.open(self.path)
        except ValueError as error:
            self._progress.say(f"starting again: {error}")
            return None
        count = stored.index.ntotal
        self._progress.say(f"resuming from {self.path}: trained, {count:,} vectors added")
        return stored

    def is_kept(self) -> bool:
        return bool(self._jobs)

    def is_due(self) -> bool:
        return bool(self._jobs) and time.monotonic() >= self._due

    def save(self, index: faiss.Index) -> None:
        measured = self.measurement.note() if self.measurement else {}
        self.save_stored(StoredIndex(index, more=measured))

    def save_stored(self, stored: StoredIndex, **more: Any) -> None:
        if self._jobs:
            start = time.monotonic()
            replace(stored, index=to_cpu(stored.index)).save(self.path, job=self._jobs[0], **more)
            now = time.monotonic()
            self._due = now + max(MIN_SECONDS, WORK_PER_SNAPSHOT * (now - start))

    def discard(self) -> None:
        if self._jobs:
            self.path.unlink(missing_ok=True)
