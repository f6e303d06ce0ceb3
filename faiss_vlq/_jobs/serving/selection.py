"""Which labels a search may return."""

from functools import cached_property, reduce
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._jobs.ids.labels import Labels

_HASH_SET_BITS = 320  # about what an entry of an IDSelectorBatch takes


class LabelSet:
    def __init__(self, labels: Labels) -> None:
        self.labels = labels

    @cached_property
    def selector(self) -> faiss.IDSelector:
        """A bitmap answers faster than a hash set, so it is taken wherever it is no larger."""
        labels = self.labels
        if not len(labels) or labels.min() < 0 or labels.max() > _HASH_SET_BITS * len(labels):
            return faiss.IDSelectorBatch(labels)
        bits = np.zeros(labels.max() + 1, bool)
        bits[labels] = True
        return faiss.IDSelectorBitmap(np.packbits(bits, bitorder="little"))


class Selection:
    """The labels of some sets or, if `inverted`, all others. It never changes once it is made."""

    def __init__(self, *sets: LabelSet, inverted: bool = False) -> None:
        self._sets, self.inverted = sets, inverted
        self.size = sum(len(each.labels) for each in sets)
        self.parameters: dict[Any, faiss.SearchParameters] = {}  # those made for it, by settings

    @cached_property
    def selector(self) -> faiss.IDSelector:
        union = reduce(faiss.IDSelectorOr, [each.selector for each in self._sets])
        return faiss.IDSelectorNot(union) if self.inverted else union

    def passes(self, labels: Labels) -> NDArray[np.bool_]:
        listed = np.concatenate([each.labels for each in self._sets])
        return np.where(labels == -1, False, np.isin(labels, listed, invert=self.inverted))


class Tombstones:
    """The labels of vectors that are still in the index, but that no search may return.

    Faiss's selectors cannot grow. The latest labels have one of their own, so that a search after
    a change need not make that of all the others again.
    """

    _MOST_RECENT = 256

    def __init__(self) -> None:
        self._old = self._recent = LabelSet(np.empty(0, np.int64))
        self._all: set[int] = set()

    def __len__(self) -> int:
        return len(self._all)

    def any_in(self, labels: Labels) -> bool:
        return not self._all.isdisjoint(labels.ravel().tolist())

    def add(self, labels: Labels) -> None:
        self._all.update(labels.tolist())
        recent = np.concatenate([self._recent.labels, labels])
        if len(recent) > self._MOST_RECENT:
            self._old = LabelSet(np.concatenate([self._old.labels, recent]))
            recent = recent[:0].copy()
        self._recent = LabelSet(recent)

    def labels(self) -> Labels:
        """In ascending order."""
        return np.union1d(self._old.labels, self._recent.labels)

    def others(self, *more: LabelSet) -> Selection | None:
        """All labels but these and `more`, or None if that leaves out none."""
        sets = [each for each in (self._old, self._recent, *more) if len(each.labels)]
        return Selection(*sets, inverted=True) if sets else None
