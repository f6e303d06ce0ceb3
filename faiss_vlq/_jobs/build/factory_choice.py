"""Factory strings for data of which little more than the size and dimension is known."""

import math

import numpy as np

from faiss_vlq._recall import Floats
from faiss_vlq._vector_files import Source

SMALLEST_COMPRESSED = 256  # a product quantizer needs a training vector for each codeword
_TRAINING_VECTORS_A_CELL = 16  # the fewest that can place a centroid
_PAPERS_CELLS = 65536  # for a billion vectors
# Descriptors then take 16 bytes each in all, as in Faiss's indexes of 8-byte codes.
_VERY_MANY, _BYTES_FOR_VERY_MANY = 100_000_000, 10
_WIDEST_DESCRIPTOR = 128
_MOST_SUBQUANTIZERS = 4096
_ROWS_TO_TELL = 8192  # from all over a file, for its kind


def cell_count(n: int, d: int) -> int:
    """The usual number of cells.

    Cells and regions have fixed costs, so they must not hold too few vectors. At high dimension a
    vector costs more to scan, which favours small cells, and so does a centroid, which limits them.
    """
    root: int = 2 ** round(math.log2(max(n, 4)) / 2)
    nlist, fewest = (4 * root, 384) if d <= _WIDEST_DESCRIPTOR else (2 * root, 112)
    while nlist > max(min(n // fewest, max(root, _PAPERS_CELLS)), 16):
        nlist //= 2
    return nlist


def cells_key(
    n: int, d: int, train_size: int | None = None, factor: float = 1, nedge: int = 0
) -> str:
    """Such as IVF4096_VLQ32, with `factor` times the usual number of cells."""
    nlist = max(int(cell_count(n, d) * factor), 2)
    while nlist > max((train_size or n) // _TRAINING_VECTORS_A_CELL, 16):
        nlist //= 2
    if not nedge:
        nedge = _usual_edges(n / nlist)
    return f"IVF{nlist}_VLQ{min(nedge, nlist // 2)}"


def _usual_edges(cell_size: float) -> int:
    if cell_size >= 4096:
        return 64
    return 32 if cell_size >= 384 else 16


def code_key(d: int, pq_bytes: int, nbits: int = 4, sq_bits: int = 0) -> str:
    """Such as PQ96x4fs+SQ4. It has 8 bits where 4 would need more sub-quantizers than can be."""
    if nbits == 4 and 2 * pq_bytes <= min(max(d, 2), _MOST_SUBQUANTIZERS):
        first = f"PQ{2 * pq_bytes}x4fs"
    else:
        first = f"PQ{min(pq_bytes, _MOST_SUBQUANTIZERS)}"
    return f"{first}+SQ{sq_bits}" if sq_bits else first


def default_pq_bytes(d: int) -> int:
    """A bit a dimension, but at least 8 bytes where there are dimensions for them."""
    return min(max(d // 8, min(8, d // 2), 1), _MOST_SUBQUANTIZERS // 2)


def holds_descriptors(base: Source, metric: str) -> bool:
    """Short rows of unsigned bytes under L2, such as SIFT. All other vectors are embeddings."""
    if metric != "l2" or base.d > _WIDEST_DESCRIPTOR:
        return False
    if base.dtype == np.uint8:
        return True
    # One row can prove that they are embeddings, and the first ones cost no pass over the file.
    if not _are_bytes(base.read(0, min(base.n, SMALLEST_COMPRESSED))):
        return False
    sample = base.sample(_ROWS_TO_TELL)
    return _are_bytes(sample) and bool(sample.any())


def _are_bytes(x: Floats) -> bool:
    return bool((x == np.clip(np.round(x), 0, 255)).all())


def choose_factory(n: int, d: int, train_size: int | None = None, sq_bits: int = 0) -> str:
    if n < SMALLEST_COMPRESSED:
        return "Flat"
    pq_bytes = default_pq_bytes(d)
    if n >= _VERY_MANY and not sq_bits:
        pq_bytes = min(pq_bytes, _BYTES_FOR_VERY_MANY)
    return f"{cells_key(n, d, train_size)},{code_key(d, pq_bytes, sq_bits=sq_bits)}"
