"""Finding the labels of ids, in 8 bytes of memory an id. A lookup never changes once it is made."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.ids.labels import Labels
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._vector_files.id_column import Ids


class IntegerLookup:
    """An integer id is its own label. An index that Faiss wrote may have it on several vectors."""

    def __init__(self, labels: Iterable[Labels]) -> None:
        self._labels = np.concatenate([np.empty(0, np.int64), *labels])
        self._labels.sort()

    def find(self, ids: Ids) -> Labels:
        """The label of each id, or -1."""
        return np.where(self.count(ids) > 0, ids, -1)

    def count(self, labels: Labels) -> NDArray[np.int64]:
        """How many vectors have each label."""
        return self._labels.searchsorted(labels, "right") - self._labels.searchsorted(labels)

    def largest(self) -> int:
        return int(self._labels[-1]) if len(self._labels) else -1

    def updated(self, added: Labels, gone: Labels) -> "IntegerLookup":
        """`gone` may have some of `added`."""
        return IntegerLookup(some[~np.isin(some, gone)] for some in (self._labels, added))


class StringLookup:
    """Sorted keys, each of which is a label in its low bits and a hash of the string in the rest.

    Strings may share a hash, so each match is compared with the string itself.
    """

    def __init__(self, strings: StringIds, keys: list[NDArray[np.uint64]], bits: int) -> None:
        self._strings, self._bits = strings, bits
        self._mask = np.uint64((1 << bits) - 1)
        self._keys = np.concatenate([np.empty(0, np.uint64), *keys])
        self._keys.sort()

    @classmethod
    def of(cls, strings: StringIds) -> "StringLookup":
        bits = max(strings.stop.bit_length() + 1, 32)
        keys = [_keys(encoded, labels, bits) for labels, encoded in strings.encoded()]
        return cls(strings, keys, bits)

    def find(self, ids: Ids) -> Labels:
        """The label of each id, or -1."""
        least = _keys(map(str.encode, ids), np.zeros(len(ids), np.int64), self._bits)
        starts = self._keys.searchsorted(least).tolist()
        stops = self._keys.searchsorted(least | self._mask, "right").tolist()
        keys, mask, found = self._keys.data, int(self._mask), np.full(len(ids), -1)
        for row, id in enumerate(ids):
            for place in range(starts[row], stops[row]):
                if self._strings.get(keys[place] & mask) == id:
                    found[row] = keys[place] & mask
        return found

    def updated(
        self, strings: StringIds, added: Labels, gone: Labels, close_gaps: bool
    ) -> "StringLookup":
        """For `strings`, which are those of this lookup without the labels `gone`."""
        if self._strings.stop >> self._bits:
            return StringLookup.of(strings)
        is_kept = np.ones(self._strings.stop, bool)
        is_kept[gone] = False
        added = added[is_kept[added]]
        new_keys = _keys(map(str.encode, self._strings.of(added)), added, self._bits)
        keys = np.concatenate([self._keys[is_kept[self._keys & self._mask]], new_keys])
        if close_gaps:
            keys -= np.cumsum(~is_kept, dtype=np.uint64)[keys & self._mask]
        return StringLookup(strings, [keys], self._bits)


Lookup = IntegerLookup | StringLookup


def lookup_of(stored: StoredIndex) -> Lookup:
    if stored.strings is None:
        return IntegerLookup(stored.id_chunks())
    return StringLookup.of(stored.strings)


def _keys(encoded: Iterable[bytes], labels: Labels, bits: int) -> NDArray[np.uint64]:
    hashes = np.fromiter(map(xxh3_64_intdigest, encoded), np.uint64, len(labels))
    hashes <<= np.uint64(bits)
    hashes |= labels.astype(np.uint64)
    return hashes
