"""The strings that stand for an index's labels, in its file's trailer."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64, xxh3_64_hexdigest

from faiss_vlq import _native
from faiss_vlq._arrays import address

TAG = b"VLQnames"

_CHUNK = 1 << 16


class _Run(NamedTuple):
    """The strings of consecutive labels. That of a label out of use is empty.

    The offsets are uint64, from 0, and one more than there are strings. A sealed run is two
    memoryviews. One that can grow is an array and a bytearray.
    """

    first: int
    offsets: Any
    text: Any

    @property
    def stop(self) -> int:
        return self.first + len(self.offsets) - 1

    def pieces(self) -> Iterator[tuple[int, NDArray[np.int64], bytes]]:
        """Copies of a few strings at a time: their first label, their offsets and their text."""
        for start in range(0, len(self.offsets) - 1, _CHUNK):
            offsets = np.array(self.offsets[start : start + _CHUNK + 1]).astype(np.int64)
            text = bytes(self.text[offsets[0] : offsets[-1]])
            yield self.first + start, offsets - offsets[0], text


class _Sealed(NamedTuple):
    """Where a run lies in memory: the arguments of `_native.strings_of_labels`."""

    first: int = 0
    size: int = 0
    offsets: int = 0
    text: int = 0
    text_bytes: int = 0


class StringIds:
    """They take their UTF-8 bytes and 8 more each."""

    def __init__(self, first: int = 0) -> None:
        self.first = first
        self._runs = [_Run(first, array("Q", [0]), bytearray())]  # ascending
        self._sealed = _Sealed()

    @property
    def stop(self) -> int:
        """The label after the last that was given."""
        return self._runs[-1].stop

    def append(self, strings: Iterable[str]) -> None:
        encoded = [string.encode() for string in strings]
        self._append(np.fromiter(map(len, encoded), np.int64, len(encoded)), b"".join(encoded))

    def _append(self, lengths: NDArray[np.int64], text: bytes) -> None:
        if not isinstance(self._runs[-1].text, bytearray):
            self._runs.append(_Run(self.stop, array("Q", [0]), bytearray()))
        run = self._runs[-1]
        ends = lengths.cumsum() + len(run.text)
        run.text.extend(text)
        run.offsets.frombytes(ends.tobytes())

    def extend(self, other: "StringIds", shift: int = 0) -> None:
        """Takes over those of `other`, whose labels, plus `shift`, must come after these."""
        self._runs += [run._replace(first=run.first + shift) for run in other._runs]

    def get(self, label: int) -> str | None:
        place = bisect_right(self._runs, label, key=lambda run: run.first) - 1
        if place < 0 or label >= self._runs[place].stop:
            return None
        first, offsets, text = self._runs[place]
        encoded = text[offsets[label - first] : offsets[label - first + 1]]
        return str(encoded, "utf-8", "replace") or None

    def of(self, labels: NDArray[np.int64]) -> NDArray[np.object_]:
        """The string of each label, or None."""
        if labels.size > _CHUNK:  # so that a string that is found many times is made once
            distinct, places = np.unique(labels, return_inverse=True)
            return self._of(distinct)[places].reshape(labels.shape)
        return self._of(labels)

    def _of(self, labels: NDArray[np.int64]) -> NDArray[np.object_]:
        listed = labels.ravel().tolist()
        strings = _native.strings_of_labels(listed, *self._sealed)
        if len(self._runs) > 1 or not self._sealed.size:
            for place, string in enumerate(strings):
                if string is None:
                    strings[place] = self.get(listed[place])
        return np.fromiter(strings, object, len(strings)).reshape(labels.shape)

    def _seal(self, offsets: memoryview, text: memoryview) -> None:
        """Makes these the only run. It never moves, so the extension can look strings up in it."""
        self._runs = [_Run(self.first, offsets, text)]
        offsets_at, text_at = (address(np.frombuffer(view, np.uint8)) for view in (offsets, text))
        self._sealed = _Sealed(self.first, len(offsets) - 1, offsets_at, text_at, len(text))

    def encoded(self) -> Iterator[tuple[NDArray[np.int64], list[bytes]]]:
        """The labels that are in use and their strings in UTF-8, a few at a time."""
        for first, offsets, text in self._pieces():
            strings = [text[start:stop] for start, stop in pairwise(offsets.tolist())]
            yield first + np.flatnonzero(np.diff(offsets)), list(filter(None, strings))

    def chunks(self) -> Iterator[NDArray[np.object_]]:
        """The strings that are in use."""
        for _, strings in self.encoded():
            yield np.array(list(map(bytes.decode, strings)), object)

    def unused(self) -> NDArray[np.int64]:
        """The labels whose strings were erased, in ascending order."""
        found = [np.empty(0, np.int64)]
        for first, offsets, _ in self._pieces():
            found.append(first + np.flatnonzero(np.diff(offsets) == 0))
        return np.concatenate(found)

    def without(self, labels: NDArray[np.int64], close_gaps: bool) -> "StringIds":
        """A copy in which the strings of these ascending labels are erased.

        With `close_gaps`, the labels that follow one of them move down.
        """
        copy = StringIds(self.first)
        for first, offsets, text in self._pieces():
            lengths = np.diff(offsets)
            start, stop = np.searchsorted(labels, [first, first + len(lengths)])
            is_kept = np.ones(len(lengths), bool)
            is_kept[labels[start:stop] - first] = False
            if start < stop:
                text = np.frombuffer(text, np.uint8)[np.repeat(is_kept, lengths)].tobytes()
            copy._append(lengths[is_kept] if close_gaps else lengths * is_kept, text)
        copy._seal(memoryview(copy._runs[0].offsets), memoryview(copy._runs[0].text))
        return copy

    def _pieces(self) -> Iterator[tuple[int, NDArray[np.int64], bytes]]:
        for run in self._runs:
            yield from run.pieces()

    def write(self, file: BinaryIO) -> dict[str, Any]:
        """Returns what `read` needs. Each run must start where the one before it stops."""
        digest, size = xxh3_64(), 0

        def emit(data: bytes) -> None:
            digest.update(data)
            file.write(data)

        emit(TAG + bytes(8))
        for _, offsets, text in self._pieces():
            emit((offsets[1:] + size).astype("<u8").tobytes())
            size += len(text)
        for _, _, text in self._pieces():
            emit(text)
        count = sum(run.stop - run.first for run in self._runs)
        return {"first": self.first, "count": count, "bytes": size, "checksum": digest.hexdigest()}

    @classmethod
    def read(cls, data: NDArray[np.uint8], facts: dict[str, Any], check: bool) -> "StringIds":
        """It uses `data` in place."""
        text_start = len(TAG) + 8 * (facts["count"] + 1)
        if len(data) != text_start + facts["bytes"]:
            raise ValueError("its string ids are not of the size that its note gives")
        if check and xxh3_64_hexdigest(data.data) != facts["checksum"]:
            raise ValueError("its string ids fail their checksum")
        self = cls(facts["first"])
        offsets = data.data[len(TAG) : text_start].cast("Q")
        self._seal(offsets, data.data[text_start:])
        return self
