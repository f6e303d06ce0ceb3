"""Recall against the length of the candidate list, without re-ranking."""

import math

import faiss
import numpy as np
from faiss.contrib.inspect_tools import get_invlist_sizes

import faiss_vlq
from _paper.places import Places
from _paper.systems import NPROBE, SUBCENTROIDS, Setup
from faiss_vlq._benchmark import Dataset, figures, markdown_table

BATCH = 250


def probes(length: int, nlist: int, n: int) -> int:
    """Enough cells that the length alone ends the list."""
    return min(nlist, max(NPROBE, math.ceil(2 * length * nlist / n)))


def vlq_recall(index: faiss.Index, data: Dataset, length: int) -> float:
    """How often the nearest neighbour is among the first `length` vectors that a search scans.

    Only the batch's true neighbours may be returned, and k has room for them all, so the codes
    and their distances decide nothing.
    """
    nprobe = probes(length, index.nlist, index.ntotal)
    found = 0
    for first in range(0, len(data.query), BATCH):
        nearest = data.neighbours[first : first + BATCH, 0].astype(np.int64)
        parameters = faiss_vlq.SearchParametersIVFVLQ(
            nprobe=nprobe, alpha=1.0, max_codes=length, sel=faiss.IDSelectorBatch(nearest)
        )
        ids = index.search(data.queries[first : first + BATCH], BATCH, params=parameters)[1]
        found += int((ids == nearest[:, None]).any(axis=1).sum())
    return found / len(data.query)


def places_in_lists(index: faiss.Index, data: Dataset, nprobe: int) -> Places:
    """Where a stock index, which scans whole lists in order, meets each nearest neighbour."""
    sizes = get_invlist_sizes(index.invlists)
    nearest = np.array(data.base[data.neighbours[:, 0]], np.float32)
    own = index.quantizer.assign(nearest, 1)
    before = []
    for first in range(0, len(own), BATCH):
        probed = index.quantizer.assign(data.queries[first : first + BATCH], nprobe)
        met = (probed == own[first : first + BATCH]).cumsum(axis=1) > 0
        before.append(np.where(met[:, -1], (sizes[probed] * ~met).sum(axis=1), np.inf))
    return Places(np.concatenate(before), sizes[own[:, 0]])


def run(setup: Setup) -> str:
    data, n = setup.data, setup.scale.n
    longest = round(math.log2(16 * n / setup.scale.nlist))
    lengths = [2**power for power in range(max(longest - 10, 1), longest + 1)]

    curves = []
    for system in setup.scale.structures():
        index = setup.open(system)
        if isinstance(index, faiss_vlq.IndexIVFVLQ):
            recalls = [vlq_recall(index, data, length) for length in lengths]
        else:
            places = places_in_lists(index, data, probes(lengths[-1], index.nlist, n))
            recalls = list(map(places.recall, lengths))
        curves.append((system.label, system.colour, recalls))
    places = setup.subcentroids.places(probes(lengths[-1], setup.scale.nlist, n))
    curves.insert(2, (SUBCENTROIDS, figures.ORANGE, list(map(places.recall, lengths))))

    with figures.figure(setup.out / "paper-candidates.png", 6.4, 4.4) as axes:
        for label, colour, recalls in curves:
            axes.plot(lengths, recalls, "--" if "IMI" in label else "-", color=colour, label=label)
        axes.set(xscale="log", ylim=(0, 1.01), xlabel="candidates a query")
        axes.set(
            ylabel="share that holds the nearest neighbour", title=f"{data.name}: {n:,} vectors"
        )
        figures.plain_log_ticks(axes.xaxis, (1, 3))
        axes.figure.legend(loc="outside lower center", ncols=2)

    shown = slice(2, None, 2)
    return markdown_table(
        ["candidates", *(f"{length:,}" for length in lengths[shown])],
        [[label, *(f"{r:.3f}" for r in recalls[shown])] for label, _, recalls in curves],
    )
