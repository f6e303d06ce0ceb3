"""The strings that stand for an index's numbers, in its file's trailer."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64, xxh3_64_hexdigest

TAG = b"VLQnames"

_CHUNK = 1 << 16


class _Run(NamedTuple):
    """The strings of consecutive numbers. That of a number out of use is empty."""

    first: int
    offsets: NDArray[np.uint64]  # in `text`, and one more than there are strings
    text: NDArray[np.uint8]

    @classmethod
    def of(cls, first: int, strings: Iterable[str]) -> "_Run":
        encoded = [string.encode() for string in strings]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.uint64)
        return cls(first, offsets, np.frombuffer(b"".join(encoded), np.uint8))

    @property
    def stop(self) -> int:
        return self.first + len(self.offsets) - 1

    def contents(self) -> memoryview:
        return self.text[self.offsets[0] : self.offsets[-1]].data

    def strings(self) -> list[str]:
        text, ends = bytes(self.contents()), (self.offsets - self.offsets[0]).tolist()
        return [text[start:stop].decode() for start, stop in pairwise(ends)]


class StringIds:
    """They take their UTF-8 bytes and 8 more each."""

    def __init__(self, first: int = 0) -> None:
        self.first = first
        self._runs: list[_Run] = []  # ascending, and short, so a change copies little

    @property
    def stop(self) -> int:
        """The number after the last that was ever given."""
        return self._runs[-1].stop if self._runs else self.first

    def append(self, strings: NDArray[np.object_]) -> None:
        for start in range(0, len(strings), _CHUNK):
            self._runs.append(_Run.of(self.stop, strings[start : start + _CHUNK]))

    def extend(self, other: "StringIds", shift: int = 0) -> None:
        """Takes in those of `other`, whose numbers, plus `shift`, must come after these."""
        self._runs += [run._replace(first=run.first + shift) for run in other._runs]

    def of(self, numbers: NDArray[np.int64]) -> NDArray[np.object_]:
        """The string of each number, or None."""
        firsts = [run.first for run in self._runs]

        def look_up(number: int) -> str | None:
            place = bisect_right(firsts, number) - 1
            if place < 0 or number >= (run := self._runs[place]).stop:
                return None
            start, stop = run.offsets[number - run.first : number - run.first + 2].tolist()
            return run.text[start:stop].tobytes().decode(errors="replace") or None

        distinct, places = np.unique(numbers, return_inverse=True)
        strings = np.array(list(map(look_up, distinct.tolist())), object)
        return strings[places].reshape(numbers.shape)

    def chunks(self) -> Iterator[NDArray[np.object_]]:
        """Those in use."""
        return (np.array(list(filter(None, run.strings())), object) for run in self._runs)

    def remove(self, wanted: set[str]) -> dict[str, int]:
        """Erases those that are here, and returns their numbers, which are not given again."""
        found: dict[str, int] = {}
        for place, run in enumerate(self._runs):
            if not wanted.isdisjoint(strings := run.strings()):
                found |= {s: number for number, s in enumerate(strings, run.first) if s in wanted}
                self._runs[place] = _Run.of(run.first, ("" if s in wanted else s for s in strings))
        return found

    def write(self, file: BinaryIO) -> dict[str, Any]:
        """Returns what `read` needs. The numbers must have no gaps."""
        digest, size = xxh3_64(), 0

        def emit(data: bytes | memoryview) -> None:
            digest.update(data)
            file.write(data)

        emit(TAG + bytes(8))
        for run in self._runs:
            emit((run.offsets[1:] - run.offsets[0] + np.uint64(size)).astype("<u8").tobytes())
            size += len(run.contents())
        for run in self._runs:
            emit(run.contents())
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
        self, offsets = cls(facts["first"]), data[len(TAG) : text_start].view("<u8")
        for start in range(0, facts["count"], _CHUNK):
            part = offsets[start : start + _CHUNK + 1]
            self._runs.append(_Run(self.first + start, part, data[text_start:]))
        return self
