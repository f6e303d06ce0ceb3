"""A factory string for data of which only the size and dimension are known."""

import math

SMALLEST_COMPRESSED = 256  # a product quantizer needs a training vector for each codeword
_CELLS_FOR_A_GRAPH = 65536
_VECTORS_A_CELL = 16  # the fewest training vectors that can place a centroid


def choose_nlist(n: int, train_size: int | None = None, factor: float = 1) -> int:
    """`factor` times the power of two nearest the square root of n, if that can be trained."""
    nlist = max(int(factor * 2 ** round(math.log2(max(n, 4)) / 2)), 2)
    while train_size and nlist > max(train_size // _VECTORS_A_CELL, 16):
        nlist //= 2
    return nlist


def vlq_key(d: int, nlist: int, nedge: int, m: int, nbits: int = 8) -> str:
    """Pads d to a multiple of m, and keeps nedge to half of nlist."""
    padding = f"Pad{-(-d // m) * m}," if d % m else ""
    cells = f"IVF{nlist}" + "_HNSW32" * (nlist >= _CELLS_FOR_A_GRAPH)
    return f"{padding}{cells}_VLQ{min(nedge, nlist // 2)},PQ{m}" + "x4fs" * (nbits == 4)


def choose_factory(
    n: int, d: int, code_bytes: int | None = None, train_size: int | None = None
) -> str:
    """By default, a PQ byte for every 8 dimensions, and from 8 to 64 of them."""
    if code_bytes is None:
        if n < SMALLEST_COMPRESSED:
            return "Flat"
        code_bytes = min(max(d // 8, 8), 64, d)
        divisors = [m for m in range(code_bytes, 0, -1) if d % m == 0]
        if 4 * divisors[0] >= 3 * code_bytes:
            code_bytes = divisors[0]
    nlist = choose_nlist(n, train_size)
    return vlq_key(d, nlist, 64 if n >= 10_000_000 else 32, code_bytes)
