"""Which indexes of a given size are worth building.

Speed at a given recall changes slowly with the number of cells, and most with the length of the
code that is scanned. So where the bytes allow, they go to a second code.
"""

import re
from functools import partial

from faiss_vlq import _native
from faiss_vlq._jobs.build.factory_choice import cells_key, code_key, default_pq_bytes
from faiss_vlq._jobs.build.link_choice import LINKED_SIZES, MOST_USEFUL_LINKS, linked_cells_key
from faiss_vlq._training.model import make_shape

_FEWEST_LINKS = 8


class Candidates:
    """Factory strings for n vectors of d dimensions, of which `train_size` can be trained on.

    `first` is the likeliest. If it reaches the recall, those of `if_reached` may be faster; if not,
    those of `if_missed` may reach it. `linked`, if there is one, may be faster too. It leaves some
    of the bytes for `links` links.
    """

    def __init__(self, n: int, d: int, code_bytes: int, train_size: int, metric: int) -> None:
        self._d, self._bytes, self._metric = d, code_bytes, metric
        cells, usual = partial(cells_key, n, d, train_size), default_pq_bytes(d)
        four_bits, eight_bits = (code_key(d, min(code_bytes, d), nbits) for nbits in (4, 8))
        short, medium, long = (self._two_codes(size) for size in (usual // 2, usual, 2 * usual))
        same, fewer, finer = cells(), cells(factor=1 / 2), cells(factor=2, nedge=64)

        def others(*choices: tuple[str, str | None]) -> list[str]:
            keys = dict.fromkeys(f"{cells},{codes}" for cells, codes in choices if codes)
            return [key for key in keys if key != self.first]

        self.first = f"{same},{medium or four_bits}"
        if medium:
            self.if_reached = others((same, short), (same, long or four_bits))
            filled = self._two_codes(usual, use_all=True)
            self.if_missed = others((same, filled), (finer, eight_bits))
        else:
            smaller = (same, short) if short else (fewer, four_bits)
            self.if_reached = others(smaller, (same, eight_bits))
            self.if_missed = others((same, eight_bits), (finer, eight_bits))

        self.linked: str | None = None
        self.links = 0
        if n in LINKED_SIZES:
            self._choose_linked(linked_cells_key(n, d, train_size), usual)

    def _choose_linked(self, cells: str, pq_bytes: int) -> None:
        nlist, nedge = map(int, re.findall(r"\d+", cells))
        width = _native.link_width(make_shape(self._d, nlist, nedge, 1, 8, self._metric))
        sq_bits, room = self._second_code(pq_bytes + _FEWEST_LINKS * width)
        if sq_bits:
            self.linked = f"{cells},{code_key(self._d, pq_bytes, sq_bits=sq_bits)}"
            self.links = min((room - pq_bytes) // width, MOST_USEFUL_LINKS)

    def _two_codes(self, pq_bytes: int, use_all: bool = False) -> str | None:
        """With `use_all`, the first code takes all that the second leaves."""
        sq_bits, room = self._second_code(pq_bytes)
        if not (pq_bytes and sq_bits):
            return None
        return code_key(self._d, min(room if use_all else pq_bytes, self._d), sq_bits=sq_bits)

    def _second_code(self, other_bytes: int) -> tuple[int, int]:
        """The bits of the longest that leaves `other_bytes`, or else 0, and what it does leave."""
        for sq_bits in range(8, 0, -1):
            shape = make_shape(self._d, 2, 1, 1, 8, self._metric, sq_bits)
            if (room := self._bytes - shape.second_bytes()) >= other_bytes:
                return sq_bits, room
        return 0, self._bytes
