"""An index in memory that is searched and changed by external ids.

Faiss takes a pass over the whole index to remove even one vector. So a removed or replaced vector
stays in the index behind a tombstone, and `settle` takes many of them out in one pass.

A string's new vector simply gets the next label. An integer id is its own label, which a buried
vector may still hold. The new vector then stands under an alias until `settle` adds it again.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._index import layers
from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.ids import labels as labelling
from faiss_vlq._jobs.ids.given import as_integers, unknown_ids
from faiss_vlq._jobs.ids.labels import Labels
from faiss_vlq._jobs.ids.lookup import IntegerLookup, Lookup, StringLookup, lookup_of
from faiss_vlq._jobs.results import Results
from faiss_vlq._jobs.serving.id_filter import IdFilter, Resolution
from faiss_vlq._jobs.serving.lock import Lock, uninterrupted
from faiss_vlq._jobs.serving.searcher import Hits, Searcher, Settings
from faiss_vlq._jobs.serving.selection import LabelSet, Selection, Tombstones
from faiss_vlq._jobs.stored import IdType, StoredIndex
from faiss_vlq._recall import Floats
from faiss_vlq._vector_files.id_column import Ids, as_strings

# It settles once a share of the rows has changed. That bounds both the memory that is not live, and
# the average cost of a change, which is its part in a pass over the index.
_ROWS_A_CHANGE, _FEWEST_CHANGES = 32, 256
# A removed string leaves 8 bytes behind, until there is one such gap for this many live rows.
_ROWS_A_GAP = 4
_LIKELY_BURIED = 0.1  # tombstones among a call's results, if they lay at random
_FIRST_ALIAS = 2**31 - 1  # they count down. An id of 32 bits takes less room in a VLQ index


class LiveIndex:
    """Its caller holds `lock.changing` for the methods that change it, and checks their input."""

    def __init__(self, stored: StoredIndex, name: str, lock: Lock) -> None:
        self.stored, self.name, self.d = stored, name, stored.index.d
        self.count: int = stored.index.ntotal  # of live vectors
        self._lock = lock
        self._lookup: Lookup | None = None  # of the vectors as they were at the last purge
        self._largest_count = self.count
        self._aliases: dict[int, int] = {}  # the id of each
        self._aliased: dict[int, Floats] = {}  # the vector of each id that has one
        self._start_epoch()

    def _start_epoch(self) -> None:
        """Forgets the changes, which the index and the lookup now show by themselves."""
        self._changed: list[Any] = []  # ids, in the order of their changes
        self._labels: dict[Any, int] = {}  # of those ids, or -1; it overrides the lookup
        self._added: set[int] = set()  # labels
        self._tombstones = Tombstones()
        self._next_alias = _FIRST_ALIAS
        for alias, id in self._aliases.items():
            self._labels.setdefault(alias, -1)
            self._labels[id] = alias
        self._take_index(self.stored.index)

    def _take_index(self, index: faiss.Index) -> None:
        self.stored.index, self._searcher = index, Searcher(index)
        self._live = self._tombstones.others()
        self._epoch = object()

    # Reading

    def search(
        self, x: Floats, k: int, only: IdFilter | None, threshold: float | None, settings: Settings
    ) -> Results:
        with self._lock:
            distances, labels = self.search_labels(x, k, only, threshold, settings)
            if not self._aliases:
                return distances, self.stored.ids_of(labels)
            found = labels.ravel().tolist()
            ids = np.fromiter(map(self._aliases.get, found, found), np.int64, len(found))
            return distances, ids.reshape(labels.shape)

    def search_labels(
        self, x: Floats, k: int, only: IdFilter | None, threshold: float | None, settings: Settings
    ) -> Hits:
        """The caller keeps changes out."""
        searcher = self._searcher
        if only is None:
            distances, labels = self._search_live(x, k, settings)
        else:
            distances, labels = searcher.search_among(x, k, self._selection(only), settings)
        if threshold is not None:
            dropped = searcher.beyond(distances, threshold)
            distances[dropped], labels[dropped] = searcher.no_distance, -1
        return distances, labels

    def _search_live(self, x: Floats, k: int, settings: Settings) -> Hits:
        """A selector slows every search, so it first goes without if a tombstone is unlikely."""
        live, buried = self._live, self._tombstones
        if live is None:
            return self._searcher.search(x, k, None, settings)
        is_adding = live.size > len(buried)
        if not is_adding and len(x) * k * live.size <= _LIKELY_BURIED * self.count:
            hits = self._searcher.search(x, k, None, settings)
            if not buried.any_in(hits[1]):
                return hits
        return self._searcher.search(x, k, live, settings)

    def has(self, ids: Ids) -> NDArray[np.bool_]:
        with self._lock:
            return np.not_equal(self.find(ids), -1)

    def prepare(self, ids: Ids, missing_ok: bool) -> IdFilter:
        with self._lock:
            only = IdFilter(ids)
            found, _ = self._resolve(only)
        if not missing_ok and (found == -1).any():
            raise ValueError(f"{self.name}: {unknown_ids(ids[found == -1])}")
        return only

    def find(self, ids: Ids) -> Labels:
        """The label of each id's live vector, or -1. The caller keeps changes out."""
        ids = self._own_type(ids)
        found = self.lookup().find(ids)
        if self._labels:
            found = np.fromiter(map(self._labels.get, ids.tolist(), found.tolist()), np.int64)
        return found

    def _own_type(self, ids: Ids) -> Ids:
        return as_integers(ids) if self.stored.strings is None else as_strings(ids)

    def lookup(self) -> Lookup:
        """The first call takes a pass over the ids. Every change makes one before it starts."""
        if self._lookup is None:
            stored, lookup = self.stored, lookup_of(self.stored)
            if isinstance(lookup, IntegerLookup) and stored.id_type == "row":
                stored.rows_given = max(stored.rows_given or 0, lookup.largest() + 1)
            self._lookup = lookup
        return self._lookup

    def _selection(self, only: IdFilter) -> Selection:
        known = only._resolution
        if known is not None and known.epoch is self._epoch and known.holds_after(self._changed):
            return known.selection
        return self._resolve(only)[1]

    def _resolve(self, only: IdFilter) -> tuple[Labels, Selection]:
        ids = self._own_type(only._ids)
        found = self.find(ids)
        selection = Selection(LabelSet(np.unique(found[found != -1])))
        only._resolution = Resolution(ids, selection, self._epoch, len(self._changed))
        return found, selection

    # Changing

    def next_row(self) -> int:
        """The lowest row number above all that were ever given."""
        self.lookup()
        return self.stored.rows_given or 0

    def put(self, x: Floats, ids: Ids, id_type: IdType) -> None:
        """Adds vectors under distinct ids, in place of any that have those ids.

        `id_type` is that of the index afterwards.
        """
        stored = self.stored
        if id_type == "string" and stored.strings is None:
            self._use_strings()
        old = self.find(ids)
        if (old != -1).any():
            self._require_removable()
        strings = stored.strings
        new = self._free_labels(ids) if strings is None else strings.stop + np.arange(len(ids))
        with self._unseen(x, new):
            self._bury(ids, old)
            self._labels.update(zip(ids.tolist(), new.tolist(), strict=True))
            self._added.update(new.tolist())
            self.count += len(ids)
            if strings is not None:
                strings.append(ids)
                return
            for row in np.flatnonzero(new != ids).tolist():
                self._aliases[int(new[row])] = int(ids[row])
                self._aliased[int(ids[row])] = x[row].copy()
            stored.id_type = id_type
            if id_type == "row":
                stored.rows_given = max(self.next_row(), int(ids.max()) + 1)

    def drop(self, ids: Ids) -> None:
        """Removes the vectors of ids that the index has."""
        self._require_removable()
        labels, rows = np.unique(self.find(ids), return_index=True)
        ids = self._own_type(ids[rows])
        with self._lock.writing():
            self._bury(ids, labels)
            self._labels.update(dict.fromkeys(ids.tolist(), -1))

    def settle_if_due(self) -> None:
        if len(self._changed) > max(self.count // _ROWS_A_CHANGE, _FEWEST_CHANGES):
            self.settle()

    def settle(self) -> None:
        """Leaves just the live vectors in `stored`, each under the label that a file gives it."""
        self._purge()
        while self._aliased:  # twice only if one id was another's alias
            x, ids = np.array(list(self._aliased.values())), np.array(list(self._aliased))
            self.put(x, ids, self.stored.id_type)
            self._purge()

    def move_to_gpu(self, local_rank: int = 0) -> None:
        """For an index that will not change."""
        self._take_index(layers.to_gpu(self.stored.index, local_rank))

    def _use_strings(self) -> None:
        """For an index that has no live vector."""
        self.settle()
        with self._lock.writing():
            self.stored.strings, self.stored.id_type, self._lookup = StringIds(), "string", None
            self._start_epoch()

    def _require_removable(self) -> None:
        try:
            labelling.require_removable(self.stored.index)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None

    def _free_labels(self, ids: Ids) -> Labels:
        """For integer ids: the id itself, unless some vector in the index has that label."""
        lookup = self.lookup()
        assert isinstance(lookup, IntegerLookup)
        labels: Labels = ids.copy()
        is_taken = lookup.count(ids) > 0
        is_taken |= np.fromiter(map(self._added.__contains__, ids.tolist()), bool, len(ids))
        rows, given = np.flatnonzero(is_taken), set(ids.tolist())
        while len(rows):
            tried = self._next_alias - np.arange(len(rows))
            self._next_alias -= len(rows)
            tried = tried[lookup.count(tried) == 0].tolist()
            free = [n for n in tried if not (n in given or n in self._labels or n in self._added)]
            labels[rows[: len(free)]] = free
            rows = rows[len(free) :]
        return labels

    @contextmanager
    def _unseen(self, x: Floats, labels: Labels) -> Iterator[None]:
        """Adds vectors that no search sees until the block, which has the index to itself, ends."""
        before = self.stored.index.ntotal
        try:
            with self._lock.writing():
                index = labelling.ready_for(self.stored.index, labels)
                if index is not self.stored.index:
                    self._take_index(index)
                self._live = self._tombstones.others(LabelSet(labels))
            # A VLQ index has a lock of its own, so searches go on while it encodes.
            with nullcontext() if self._searcher.is_vlq else self._lock.writing():
                labelling.add(index, x, labels)
        except BaseException:
            with self._lock.writing():
                if self.stored.index.ntotal != before:
                    self._tombstones.add(labels)
                    self._added.update(labels.tolist())
                    if self.stored.strings is not None:
                        self.stored.strings.append([""] * len(labels))
                self._live = self._tombstones.others()
            raise
        with uninterrupted(), self._lock.writing():
            yield

    def _bury(self, ids: Ids, labels: Labels) -> None:
        """Notes that these ids change, and hides the vectors that they had."""
        labels = labels[labels != -1]
        lookup = self.lookup()
        if isinstance(lookup, IntegerLookup):
            self.count -= int(np.maximum(lookup.count(labels), 1).sum())
            for alias in self._aliases.keys() & labels.tolist():
                del self._aliased[self._aliases.pop(alias)]
        else:
            self.count -= len(labels)
        self._tombstones.add(labels)
        self._live = self._tombstones.others()
        self._changed += ids.tolist()

    def _purge(self) -> None:
        """Takes the buried vectors out. Searches wait only while the index itself changes."""
        gone, stored = self._tombstones.labels(), self.stored
        if not self._changed and not len(gone):
            return
        added = np.fromiter(self._added, np.int64, len(self._added))
        lookup, strings, gaps = self.lookup(), stored.strings, None
        if isinstance(lookup, StringLookup):
            assert strings is not None
            if (strings.stop - self.count) * _ROWS_A_GAP > self.count:
                gaps = np.union1d(strings.unused(), gone)
            erased = gone if gaps is None else gaps
            strings = strings.without(erased, close_gaps=gaps is not None)
            lookup = lookup.updated(strings, added, erased, close_gaps=gaps is not None)
        else:
            lookup = lookup.updated(added, gone)

        with uninterrupted(), self._lock.writing():
            if len(gone):
                stored.index = labelling.remove(stored.index, gone)
            if gaps is not None:
                labelling.close_gaps(stored.index, gaps)
            stored.strings, self._lookup = strings, lookup
            self._start_epoch()
        self._give_back_memory()

    def _give_back_memory(self) -> None:
        """Faiss's arrays keep their capacity as they shrink, and a copy has just what it needs."""
        self._largest_count = max(self._largest_count, self.count)
        if 3 * self.count >= 2 * self._largest_count:
            return
        with suppress(RuntimeError, MemoryError):  # Faiss cannot copy every kind of index
            copy = faiss.clone_index(self.stored.index)
            with self._lock.writing():
                self._take_index(copy)
        self._largest_count = self.count
