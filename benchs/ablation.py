"""What each idea of training and encoding adds to recall, from the paper's method to the defaults.

  python benchs/ablation.py ~/.cache/vlq-data/photo-sift
  python benchs/ablation.py ~/.cache/vlq-data/text-minilm --nlist 256 --m 32 --metric ip

Each step keeps the ideas of those before it. A search probes a sixteenth of the cells.
"""

import argparse
import functools
from dataclasses import dataclass, replace

import faiss
import numpy as np

from faiss_vlq import IndexIVFVLQ
from faiss_vlq._benchmark import (
    METRICS,
    Dataset,
    build_index,
    intersection_recall,
    load_dataset,
    markdown_table,
    recall_at,
)
from faiss_vlq._cli._arguments import positive_int
from faiss_vlq._training import DEFAULT_BEAM, DEFAULT_ROUNDS, Ideas, train_tables
from faiss_vlq._training.model import Model

MOST_TRAINING_VECTORS = 2_000_000
ERROR_SAMPLE = 10_000


@dataclass(frozen=True)
class Step:
    name: str
    ideas: Ideas | None  # None is the paper's training
    beam: int


NO_IDEAS = Ideas(choose_edges=False, move_centroids=False, rotate=False)
STEPS = (
    Step("the paper's method", None, 1),
    Step("λ refitted to the code, best of 2 lines", None, 2),
    Step("codebooks and λ levels fitted to the final error", NO_IDEAS, 2),
    Step("centroids too", replace(NO_IDEAS, move_centroids=True), 2),
    Step("a rotation too", replace(NO_IDEAS, move_centroids=True, rotate=True), 2),
    Step("edges chosen for the error they remove", Ideas(), 2),
    Step(f"best of {DEFAULT_BEAM} lines (the defaults)", Ideas(), DEFAULT_BEAM),
)


def figures(index: faiss.Index, data: Dataset) -> list[str]:
    """The recalls, and the squared error of the queries' own codes as a share of their variance."""
    ivf = faiss.extract_index_ivf(index)
    ivf.nprobe = max(ivf.nlist // 16, 1)
    found = index.search(data.queries, 10)[1]
    x = data.queries[:ERROR_SAMPLE]
    error = np.square(index.sa_decode(index.sa_encode(x)) - x).mean() / x.var(axis=0).mean()
    recalls = [recall_at(found, data.neighbours, k) for k in (1, 10)]
    return [f"{v:.3f}" for v in (*recalls, intersection_recall(found, data.neighbours, 10), error)]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("dataset", help="a TEXMEX folder or an ann-benchmarks file")
    add("--metric", choices=METRICS)
    add("--nlist", type=positive_int, default=1024)
    add("--nedge", type=positive_int, default=64)
    add("--m", type=positive_int, default=8)
    add("--nbits", type=int, choices=(4, 8), default=8)
    numbers = range(len(STEPS))
    add("--steps", type=int, nargs="*", choices=numbers, default=numbers, help="default: all")
    add("--stock", nargs="+", default=[], metavar="KEY", help="Faiss indexes, cached in peers/")
    args = parser.parse_args()
    data = load_dataset(args.dataset, args.metric)
    shape = {name: getattr(args, name) for name in ("nlist", "nedge", "m", "nbits")}

    @functools.cache
    def model(ideas: Ideas | None) -> Model:
        tables = train_tables(
            data.training_set(MOST_TRAINING_VECTORS),
            **shape,
            metric=data.faiss_metric,
            rounds=DEFAULT_ROUNDS if ideas else 0,
            ideas=ideas or NO_IDEAS,
        )
        return Model(tables, data.faiss_metric)

    cache = data.source.parent / "peers" if data.source else None
    rows = [[key, *figures(build_index(data, key, cache), data)] for key in args.stock]
    for step in (STEPS[number] for number in args.steps):
        index = IndexIVFVLQ._from_model(model(step.ideas))
        index.encode_beam = step.beam
        for batch in data.batches():
            index.add(batch)
        rows.append([step.name, *figures(index, data)])
    print(markdown_table([data.name, "R@1", "R@10", "10-recall@10", "error"], rows))


if __name__ == "__main__":
    main()
