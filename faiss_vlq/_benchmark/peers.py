"""The stock indexes that compete with VLQ."""

import math

import faiss

_CELLS_FOR_A_GRAPH = 16384  # from here, HNSW beats a matrix product with all the centroids


def peer_keys(
    n: int, d: int, code_bytes: int, metric: int = faiss.METRIC_L2
) -> dict[str, list[str]]:
    """By family, the factory strings that may be the best for n vectors of this many PQ bytes.

    Each family comes with and without OPQ, and with sqrt(n) and 4 sqrt(n) cells. FastScan also
    comes with up to 16 sqrt(n) cells that a nested FastScan index finds. `np` only skips polysemous
    training, which does not change a search.
    """
    m = code_bytes
    cells = 2 ** round(math.log2(n) / 2)
    # k-means wants 39 vectors a centroid.
    sizes = (cells, 4 * cells if n >= 4 * 39 * cells else max(cells // 2, 1))
    few, many = (f"IVF{x}_HNSW32" if x >= _CELLS_FOR_A_GRAPH else f"IVF{x}" for x in sizes)
    imi = f"IMI2x{max(1, round(math.log2(n) / 2) - 2)}"
    # OPQ pads d to a multiple of the sub-quantizers. FastScan does best with at most 4 values each.
    opq = f"OPQ{m}" if d % m == 0 else f"OPQ{m}_{m * math.ceil(d / m)}"
    reduced = 2 * m * max(1, min(d // (2 * m), 4))
    opq4 = f"OPQ{2 * m}_{reduced}"
    pq, fs = f"PQ{m}np", f"PQ{2 * m}x4fs"

    ivfpq = [f"{few},{pq}", f"{many},{pq}"] if d % m == 0 else [f"{opq},{few},{pq}"]
    fastscan = [f"{few},{fs}", f"{many},{fs}r"] if d % (2 * m) == 0 else []
    nested = [
        f"{opq4},IVF{size}(IVF{math.isqrt(size)},PQ{reduced // 2}x4fs,RFlat),{fs}r"
        for size in (4 * cells, 16 * cells)
        if n >= 39 * size
    ]
    multi = [f"{opq},{imi},{pq}"]
    if d % m == 0:
        multi.insert(0, f"{imi},{pq}")
    # IMI halves the vector, and the code with it, and knows no inner product.
    has_imi = d % 2 == m % 2 == 0 and metric == faiss.METRIC_L2
    return {
        "IVFPQ": [*ivfpq, f"{opq},{many},{pq}"],
        "FastScan": [*fastscan, f"{opq4},{few},{fs}", f"{opq4},{few},{fs}r", *nested],
        "IMI": multi if has_imi else [],
    }
