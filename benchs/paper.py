"""The paper's candidate lists, recalls and empty regions, scaled to the data at hand.

On SIFT1B or DEEP1B the parameters are the paper's own.
"""

import math
from typing import Any

import _common
import faiss
import numpy as np
from faiss.contrib.inspect_tools import get_invlist_sizes
from numpy.typing import NDArray

from faiss_vlq import IndexIVFVLQ
from faiss_vlq._benchmark import Dataset, markdown_table
from faiss_vlq._recall import Floats, Measure

NPROBE, NEDGE, ALPHA = 64, 64, 0.25
RANKS = (1, 10, 100)


def probes(length: int, nlist: int, n: int) -> int:
    """Enough cells that the length alone ends the list."""
    return min(nlist, max(NPROBE, math.ceil(2 * length * nlist / n)))


def candidate_recall(index: faiss.Index, data: Dataset, length: int) -> float:
    """All that is scanned is returned, so the codes decide nothing."""
    index.nprobe, index.max_codes = probes(length, index.nlist, index.ntotal), length
    faiss.cvar.indexIVF_stats.reset()
    found = index.search(data.queries, length)[1]
    if faiss.cvar.indexIVF_stats.ndis > length * len(found):
        raise RuntimeError(f"the index scanned more than max_codes={length} vectors a query")
    return Measure(1, length)(found, data.neighbours)


def row(index: faiss.Index, data: Dataset, lengths: list[int], max_codes: int) -> list[str]:
    if vlq := isinstance(index, IndexIVFVLQ):
        index.coarse_search, index.alpha = "exact", 1
    recalls = [candidate_recall(index, data, length) for length in lengths]
    index.nprobe, index.max_codes = probes(max_codes, index.nlist, index.ntotal), max_codes
    if vlq:
        index.alpha = ALPHA
    found = index.search(data.queries, RANKS[-1])[1]
    recalls += [Measure(1, k)(found, data.neighbours) for k in RANKS]
    sizes = index._moments()[..., 0] if vlq else get_invlist_sizes(index.invlists)
    return [*(f"{recall:.3f}" for recall in recalls), f"{(sizes == 0).mean():.1%}"]


def subcentroids(members: Floats, c: Floats, neighbours: Floats) -> Floats:
    """Ivf-hnsw's: c + t (s - c) for each neighbour s, with one least-squares t for the cell."""
    edges = neighbours - c
    along, lengths = np.maximum((members - c) @ edges.T, 0), (edges**2).sum(axis=1) + 1e-30
    best = (along**2 / lengths).argmax(axis=1)
    t = along[np.arange(len(best)), best].sum() / max(lengths[best].sum(), 1e-30)
    return np.asarray(c + t * edges, np.float32)


def subcentroid_row(quantizer: faiss.Index, data: Dataset, lengths: list[int]) -> list[str]:
    """A NumPy model of Ivf-hnsw's regions. It is not that system, and has no codes."""
    centroids, n = quantizer.reconstruct_n(), len(data.base)
    neighbours = faiss.knn(centroids, centroids, NEDGE + 1)[1][:, 1:]
    cells = np.concatenate([quantizer.assign(batch, 1)[:, 0] for batch in data.batches()])
    points = np.empty((len(centroids), NEDGE, data.d), np.float32)
    regions: NDArray[Any] = cells * NEDGE
    ends = np.bincount(cells, minlength=len(centroids)).cumsum()
    for cell, rows in enumerate(np.split(np.argsort(cells, kind="stable"), ends[:-1])):
        members = np.array(data.base[rows], np.float32)
        points[cell] = subcentroids(members, centroids[cell], centroids[neighbours[cell]])
        regions[rows] += faiss.knn(members, points[cell], 1)[1][:, 0]
    sizes = np.bincount(regions, minlength=len(centroids) * NEDGE).reshape(-1, NEDGE)

    found = np.zeros(len(lengths))
    probed = quantizer.assign(data.queries, probes(lengths[-1], len(centroids), n))
    for query, near, region in zip(
        data.queries, probed, regions[data.neighbours[:, 0]], strict=True
    ):
        cell, edge = divmod(region, NEDGE)
        if cell in near:
            distances = ((points[near] - query) ** 2).sum(axis=2)
            before = sizes[near][distances < distances[near == cell, edge]].sum()
            # A region's vectors come in no particular order, so one that is cut counts in part.
            found += np.clip((np.array(lengths) - before) / sizes[cell, edge], 0, 1)
    recalls = (f"{share:.3f}" for share in found / len(probed))
    return [*recalls, *["-"] * len(RANKS), f"{(sizes == 0).mean():.1%}"]


def main() -> None:
    parser = _common.dataset_parser(__doc__, queries=2000)
    data = _common.load(parser.parse_args())
    indexes, n = _common.indexes_of(data), len(data.base)
    if n < 20_000 or data.metric != "l2":
        parser.error("the experiments need the metric l2 and at least 20,000 vectors")

    # The paper's 65,536 cells at a billion vectors, and the customary 1,024 at a million.
    nlist = 1 << round(16 + 0.6 * math.log2(n / 1e9))
    lengths = [(1 << round(math.log2(n / nlist))) * 4**power // 16 for power in range(5)]
    vlq = f"IVF{nlist}_VLQ{NEDGE},PQ8"
    papers = f"{vlq} train_rounds=0 encode_beam=1 coarse_search=exact"
    # The paper's IMIs have a quarter of VLQ's regions and four times as many, and a cap on codes.
    bits, cap = round(math.log2(nlist * NEDGE)) // 2, round(1e5 * n / 1e9 * 65536 / nlist)
    systems = [("VLQ, the paper's method", papers, 0), ("VLQ, our defaults", vlq, 0)]
    systems += [("IVF, 4x the centroids", f"IVF{4 * nlist},PQ8np", 0)]
    systems += [(f"IMI 2x{b}", f"IMI2x{b},PQ8np", cap) for b in (bits - 1, bits + 1)]

    rows = [[name, *row(indexes.get(key), data, lengths, most)] for name, key, most in systems]
    index = indexes.get(papers)
    rows.append(["Ivf-hnsw's regions (a model)", *subcentroid_row(index.quantizer, data, lengths)])
    header = [data.name, *(f"in {length:,}" for length in lengths), *(f"R@{k}" for k in RANKS)]
    print(markdown_table([*header, "empty regions"], rows))


if __name__ == "__main__":
    main()
