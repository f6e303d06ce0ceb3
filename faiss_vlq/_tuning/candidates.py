"""Which indexes of a given size are worth building.

Speed at a given recall changes slowly with nlist and nedge, so a few around the default are enough.
Small ones have the least fixed cost a query, and large ones reach the highest recall.
"""

from faiss_vlq._jobs.factory_choice import choose_nlist, vlq_key


class Candidates:
    """Factory strings for n vectors of d dimensions, of which `train_size` can be trained on."""

    def __init__(self, n: int, d: int, code_bytes: int, train_size: int) -> None:
        def key(cells: float, nedge: int, nbits: int) -> str:
            nbits = nbits if 2 * code_bytes <= d else 8
            nlist = choose_nlist(n, train_size, cells)
            return vlq_key(d, nlist, nedge, code_bytes * 8 // nbits, nbits)

        self.first = key(1, 32, 4)  # quick to build, and often the fastest
        self.if_reached = [key(1 / 2, 16, 4), key(1, 32, 8)]
        self.if_missed = [key(1, 32, 8), key(2, 64, 8)]  # in order of rising recall

    def for_all_recalls(self) -> list[str]:
        return list(dict.fromkeys([self.first, *self.if_missed]))
