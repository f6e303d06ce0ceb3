"""Ids to search among."""

from functools import cached_property
from typing import Any

from faiss_vlq._jobs.serving.selection import Selection
from faiss_vlq._vector_files.id_column import Ids


class Resolution:
    """A filter's labels in one epoch of one index. They hold until one of its ids changes."""

    def __init__(self, ids: Ids, selection: Selection, epoch: object, checked: int) -> None:
        self._ids, self.selection, self.epoch = ids, selection, epoch
        self._checked = checked  # how many of the epoch's changes are known to leave it as it is

    def holds_after(self, changed: list[Any]) -> bool:
        """`changed` is every id that has changed in the epoch, in order."""
        if self._checked < len(changed):
            if not self._members.isdisjoint(changed[self._checked :]):
                return False
            self._checked = len(changed)
        return True

    @cached_property
    def _members(self) -> frozenset[Any]:
        return frozenset(self._ids.tolist())


class IdFilter:
    """What `OpenIndex.prepare` returns. It follows its ids through changes and reloads."""

    def __init__(self, ids: Ids) -> None:
        self._ids = ids
        self._resolution: Resolution | None = None
