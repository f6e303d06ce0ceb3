"""Recall against vectors scanned, for three ways to choose what to scan in the same index.

Recall here is the share of queries whose nearest neighbour is among the vectors scanned.
"""

import dataclasses

import faiss
import numpy as np
from _speed import options
from _speed.crossings import NPROBES
from faiss.contrib.inspect_tools import get_invlist

from faiss_vlq import IndexIVFVLQ
from faiss_vlq._benchmark import Dataset, markdown_table, measure
from faiss_vlq._training.model import Model

RECALLS = (0.7, 0.8, 0.9)
ALPHAS = (0.0625, 0.125, 0.25, 0.5)


def with_whole_lines(index: IndexIVFVLQ) -> IndexIVFVLQ:
    """The same codes, ranked as the paper ranks them."""
    assert index._model
    tables = dataclasses.replace(index._model.tables, rank_whole_lines=True)
    other = IndexIVFVLQ._from_model(Model(tables, index.metric_type))
    for cell in range(index.nlist):
        ids, codes = get_invlist(index.invlists, cell)
        prefix = np.array([cell], "<u8").view(np.uint8)[: index.coarse_code_size()]
        other.add_sa_codes(np.hstack([np.tile(prefix, (len(ids), 1)), codes]), ids)
    return other


def vectors_needed(index: IndexIVFVLQ, data: Dataset, alphas: tuple[float, ...]) -> list[float]:
    """For each of RECALLS, with the best of `alphas`."""
    needed = np.full(len(RECALLS), np.inf)
    for alpha in alphas:
        recalls, scanned = [0.0], [0.0]
        for nprobe in NPROBES:
            point = measure(index, data, 1, {"nprobe": nprobe, "alpha": alpha})
            recalls.append(share_scanned(index, data))
            scanned.append(point.scanned)
            if recalls[-1] >= RECALLS[-1]:
                break
        needed = np.minimum(needed, np.interp(RECALLS, recalls, scanned, right=np.inf))
    return list(needed)


def share_scanned(index: IndexIVFVLQ, data: Dataset) -> float:
    """A range search with no limit, for one id, finds it just if its region is scanned."""
    radius = np.inf if index.metric_type == faiss.METRIC_L2 else -np.inf
    found = 0
    for query, nearest in zip(data.queries, data.neighbours[:, 0].tolist(), strict=True):
        only = faiss.IDSelectorRange(nearest, nearest + 1)
        parameters = faiss.SearchParametersIVF(nprobe=index.nprobe, sel=only)
        found += len(index.range_search(query[None], radius, params=parameters)[2])
    return found / len(data.queries)


def main() -> None:
    args = options.parser(__doc__).parse_args()
    data = options.dataset(args)
    rows = []
    for key, index in options.indexes(args, data, args.keys).items():
        ways: dict[str, tuple[faiss.Index, tuple[float, ...]]] = {"whole cells": (index, (1.0,))}
        if index.metric_type == faiss.METRIC_L2:
            ways["whole lines"] = (with_whole_lines(index), ALPHAS)
        ways["summaries"] = (index, ALPHAS)
        for way, (searched, alphas) in ways.items():
            rows.append([key, way, *(f"{n:.0f}" for n in vectors_needed(searched, data, alphas))])
    print(markdown_table(["index", "ranking", *map(str, RECALLS)], rows, text_columns=2))


if __name__ == "__main__":
    main()
