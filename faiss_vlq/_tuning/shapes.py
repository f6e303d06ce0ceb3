"""Which indexes are worth building, and roughly what each costs.

Speed at a given recall changes slowly with nlist and nedge, so a few shapes around the default one
are enough. Small ones have the least fixed cost a query, and large ones reach the highest recall.
"""

from dataclasses import dataclass

from faiss_vlq._jobs.factory_choice import VLQ_CELLS_FOR_A_GRAPH, choose_nlist, vlq_key

_VECTORS_A_CELL = 16  # the fewest training vectors that can place a centroid


@dataclass(frozen=True)
class Shape:
    factory: str
    cost: float  # of building it, in builds of the default index; an estimate


class Shapes:
    """For n vectors of d dimensions, of which `train_size` can be trained on."""

    def __init__(self, n: int, d: int, code_bytes: int, train_size: int) -> None:
        self._n, self._d, self._bytes, self._train_size = n, d, code_bytes, train_size

    def pilot(self) -> Shape:
        """Cheap to build, often the fastest, and it shows how hard the goal is."""
        return self._shape(1 / 2, 16, 4)

    def after_pass(self, scan_share: float) -> list[Shape]:
        """The likeliest to beat a pilot that spends this share of its time on regions."""
        if scan_share < 0.6:
            return [self._shape(1 / 2, 16, 8), self._shape(1 / 4, 8, 4), self._shape(1, 16, 4)]
        return [self._shape(1, 32, 8), self._shape(1, 16, 4)]

    def after_failure(self, reached: float, wanted: float) -> list[Shape]:
        """In order of rising recall. 8-bit codes alone remove a tenth of the misses or more."""
        largest = self._shape(2, 64, 8)
        return [self._shape(1, 32, 8), largest] if 1 - wanted > 0.9 * (1 - reached) else [largest]

    def for_all_recalls(self) -> list[Shape]:
        """From the fastest to the most exact."""
        shapes = [self._shape(1, 32, 4), self._shape(1, 16, 8), self._shape(1, 64, 8)]
        return list(dict.fromkeys(shapes))

    def _shape(self, cells: float, nedge: int, nbits: int) -> Shape:
        """`cells` is nlist as a multiple of the default."""
        default = choose_nlist(self._n)
        nlist = max(int(cells * default), 2)
        while nlist > max(self._train_size // _VECTORS_A_CELL, 2):
            nlist //= 2
        if 2 * self._bytes > self._d:
            nbits = 8
        m = self._bytes * 8 // nbits
        factory = vlq_key(self._d, nlist, nedge, m, nbits)
        return Shape(factory, self._work(nlist, nbits) / self._work(default, 8))

    def _work(self, nlist: int, nbits: int) -> float:
        """Training and adding, in comparisons with one centroid; fitted to builds at d = 128."""
        search = min(nlist, VLQ_CELLS_FOR_A_GRAPH)
        encoding = 3000 if nbits == 8 else 1400
        trained_on = min(max(256 * nlist, 65_536), max(40 * nlist, 200_000), self._train_size)
        return 10 * trained_on * (search + max(encoding, 2200)) + self._n * (search + encoding)
