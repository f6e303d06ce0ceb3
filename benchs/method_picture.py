"""Draw the cells, lines and regions of a real index of synthetic two-dimensional points."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_vlq
from faiss_vlq._benchmark import plots
from faiss_vlq._training.model import Model

NLIST, NEDGE, NPROBE, ALPHA = 12, 4, 3, 0.25
EDGE_COLOURS = np.array([plots.BLUE, plots.ORANGE, plots.GREEN, "#cc79a7"])
QUERY = np.array([[0.52, 0.5]], np.float32)


def build(x: NDArray[np.float32]) -> Any:
    index: Any = faiss_vlq.IndexIVFVLQ(faiss.IndexFlatL2(2), 2, NLIST, NEDGE, 1)
    index.train_rounds = 0  # which leaves the centroids where k-means puts them
    index.train(x)
    rays = replace(index._model.tables, rays=True, rank_whole_lines=False)
    index = faiss_vlq.IndexIVFVLQ._from_model(Model(rays, faiss.METRIC_L2))
    index.encode_beam = 1  # so that a point is filed under its nearest ray
    index.add(x)
    index.nprobe, index.alpha = NPROBE, ALPHA
    return index


def draw_cells(axes: Any, index: Any, title: str) -> None:
    steps = np.linspace(0, 1, 500, dtype=np.float32)
    cells = index.quantizer.assign(np.dstack(np.meshgrid(steps, steps)).reshape(-1, 2), 1)
    for cell in range(NLIST):
        inside = cells.reshape(len(steps), -1) == cell
        axes.contour(steps, steps, inside, [0.5], colors="#444444", linewidths=0.6)
    axes.plot(*index.quantizer.reconstruct_n().T, "o", color="black", markersize=4.5)
    axes.set(xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1), aspect="equal", title=title)
    axes.spines[:].set_visible(True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default="docs/img/method.png", help="%(default)s")
    path = parser.parse_args().out

    x = np.random.default_rng(1).random((12_000, 2), np.float32)
    index = build(x)
    centroids, neighbours = index.quantizer.reconstruct_n(), index._model.tables.edges
    cells = index.quantizer.assign(x, 1)[:, 0]
    edges = index._model.encode(x, cells)[:, 0]
    probed = index.quantizer.assign(QUERY, NPROBE)[0]
    faiss.cvar.indexIVF_stats.reset()
    index.search(QUERY, 1)
    scanned = index.search(QUERY, faiss.cvar.indexIVF_stats.ndis)[1][0]
    in_probed, shown = np.isin(cells, probed), probed[0]

    with plots.figure(path, 9, 3.35, columns=3) as (left, middle, right):
        dots = {"s": 2.5, "linewidths": 0}
        left.scatter(*x.T, color="#cccccc", **dots)
        for cell in range(NLIST):
            for s in centroids[neighbours[cell]]:
                left.plot(*np.c_[centroids[cell], s], color=plots.BLUE, linewidth=1.2)
        draw_cells(left, index, f"{NLIST} cells, each with {NEDGE} edges")

        own = cells == shown
        middle.scatter(*x[own].T, c=EDGE_COLOURS[edges[own]], s=9, linewidths=0, alpha=0.55)
        c = centroids[shown]
        for colour, s in zip(EDGE_COLOURS, centroids[neighbours[shown]], strict=True):
            middle.plot(*np.c_[c, s], color=colour, linewidth=2)
            middle.annotate("s", s, xytext=(5, 4), textcoords="offset points", size=12)
        middle.annotate("c", c, xytext=(7, 5), textcoords="offset points", size=12, weight="bold")
        draw_cells(middle, index, f"One cell, closer: {NEDGE} rays, {NEDGE} regions")
        middle.set(xlim=(c[0] - 0.36, c[0] + 0.36), ylim=(c[1] - 0.36, c[1] + 0.36))

        right.scatter(*x[in_probed].T, color="#cccccc", **dots)
        right.scatter(*x[scanned].T, color=plots.BLUE, **dots)
        right.plot(*QUERY.T, "*", color=plots.RED, markersize=14, markeredgecolor="white")
        share = len(scanned) / in_probed.sum()
        draw_cells(right, index, f"A query (star) scans {share:.0%} of {NPROBE} cells")


if __name__ == "__main__":
    main()
