"""An index as a sweep sees it: parameters to set, and a search."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import faiss

from faiss_vlq._hooks.parameter_space import ALPHAS
from faiss_vlq._index.layers import innermost, is_vlq, layers
from faiss_vlq._recall import Floats, Ids

Parameters = Mapping[str, float]  # by their names in faiss.ParameterSpace

LINK_BREADTHS = (0, 2, 5, 10, 20, 40, 80, 160)
K_FACTORS = (1.5, 2, 3, 5, 10, 20, 40)


class Searcher(Protocol):
    name: str
    nlist: int
    grid: dict[str, Sequence[float]]  # the parameters beside nprobe; recall rises along each

    def set(self, parameters: Parameters) -> None: ...
    def search(self, queries: Floats, k: int) -> Ids: ...
    def stored_bytes(self) -> int: ...


class FaissSearcher:
    def __init__(self, name: str, index: faiss.Index) -> None:
        ivf = innermost(index)
        self.name, self.index, self.nlist = name, index, int(ivf.nlist)
        self.grid: dict[str, Sequence[float]] = {"alpha": ALPHAS} if is_vlq(index) else {}
        if getattr(ivf, "_link_count", 0):  # the shortlist then follows the breadth
            self.grid["link_breadth"] = LINK_BREADTHS
        elif getattr(ivf, "sq_bits", 0):
            self.grid["k_factor"] = (*K_FACTORS[:-1], max(K_FACTORS[-1], ivf.k_factor))
        if any(isinstance(layer, faiss.IndexRefine) for layer in layers(index)):
            self.grid["k_factor_rf"] = K_FACTORS
        for layer in layers(ivf.quantizer):
            if isinstance(layer, faiss.IndexHNSW):
                self.grid["quantizer_efSearch"] = (8, 16, 32, 64, 128, 256)
            elif isinstance(layer, faiss.IndexRefine):
                self.grid["quantizer_k_factor_rf"] = (1, 2, 4, 8)
            elif isinstance(layer, faiss.IndexIVF):
                self.grid["quantizer_nprobe"] = (1, 2, 4, 8, 16, 32, 64)

    def set(self, parameters: Parameters) -> None:
        space = faiss.ParameterSpace()
        for name, value in parameters.items():
            space.set_index_parameter(self.index, name, value)

    def search(self, queries: Floats, k: int) -> Ids:
        ids: Ids = self.index.search(queries, k)[1]
        return ids

    def stored_bytes(self) -> int:
        return stored_bytes(self.index)


def stored_bytes(index: faiss.Index) -> int:
    """The size of the index's file."""
    sizes: list[int] = []

    def count(chunk: bytes) -> int:
        sizes.append(len(chunk))
        return len(chunk)

    faiss.write_index(index, faiss.PyCallbackIOWriter(count))
    return sum(sizes)
