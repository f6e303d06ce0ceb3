"""Training an index, building its shards from the stream, and merging them."""

import math
import shutil
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from faiss.contrib.clustering import two_level_clustering
from numpy.typing import NDArray

from _billion.costs import Ledger
from _billion.nearest import Scan
from _billion.run import Run, locked
from faiss_vlq import build_index, merge_shards
from faiss_vlq._benchmark import Dataset, Indexes
from faiss_vlq._faiss.limits import at_most
from faiss_vlq._index.layers import innermost
from faiss_vlq._index_file import notes
from faiss_vlq._jobs.shards import require_shardable
from faiss_vlq._vector_files import Source

MOST_CELLS_FOR_KMEANS = 16384  # as for the stock indexes
ROWS_FOR_COMPONENTS = 20_000
LEAST_LEARN_A_CELL = 7
# A nested quantizer makes tables for a whole batch at once, and is slower if they leave the cache.
STOCK_BATCH = 4096

Batch = tuple[NDArray[Any], NDArray[Any]]


def train(run: Run, key: str) -> None:
    files = run.files(key)
    with locked(files.trained):
        if files.trained.exists():
            return
        learn = run.vectors("learn")
        indexes = Indexes(Dataset("learn", learn, learn[:1]))
        plan = indexes.plan(key)
        require_shardable(index := plan.index)
        if len(learn) < (least := LEAST_LEARN_A_CELL * innermost(index).nlist):
            plan.learn = Source(learn := run.rows.learn(least))
        plan.train_size = len(learn)
        print(f"{key}: training on {len(learn):,} vectors", file=sys.stderr)
        ledger = Ledger(files.costs)
        # The paper's method has plain k-means, which takes hours for so many cells.
        if getattr(index, "train_rounds", None) == 0 and index.nlist > MOST_CELLS_FOR_KMEANS:
            x, groups = np.asarray(learn, np.float32), math.isqrt(index.nlist)
            centroids, _ = two_level_clustering(x, groups, index.nlist, min_points_per_centroid=1)
            index.quantizer.add(centroids)
        indexes.train(key, plan)
        ledger.close("train")
        notes.save(index, files.trained)


def add_parts(run: Run, key: str) -> None:
    """Builds the shards that are neither finished nor in another process's hands."""
    files = run.files(key)
    for part in files.missing_parts():
        with locked(files.folder / f"part-{part}", wait=False) as is_ours:
            if is_ours and part in files.missing_parts():
                print(f"{key}: part {part} of {run.part_count}", file=sys.stderr)
                ledger, shard = Ledger(files.costs), (part, run.part_count)
                stream = batches(run, part, ledger)
                if "VLQ" not in key:
                    stream = _cut(stream, STOCK_BATCH)
                build_index(stream, files.shards, trained=files.trained, shard=shard, verbose=True)
                ledger.close("add")


def batches(run: Run, part: int, ledger: Ledger) -> Iterator[Batch]:
    """A part's rows and their ids. On the way it finds the part's truth, if that is not known."""
    rows, scan = run.part(part), None
    ledger.charge("add")
    if not run.truth(part).exists():
        learn, nearest = run.vectors("learn"), run.nearest_so_far()
        sample = np.array(learn[:: max(len(learn) // ROWS_FOR_COMPONENTS, 1)], np.float32)
        scan = Scan(np.array(run.vectors("query"), np.float32), sample, nearest)
    first = rows.start
    for x in run.rows.base(rows):
        ledger.charge("stream")
        if scan:
            scan.see(x, first)
            ledger.charge("truth")
        yield x, np.arange(first, first + len(x))
        ledger.charge("add")
        first += len(x)
    if scan:
        nearest.write(run.truth(part))


def _cut(stream: Iterator[Batch], size: int) -> Iterator[Batch]:
    for x, ids in stream:
        for first in range(0, len(x), size):
            yield x[first : first + size], ids[first : first + size]


def merge(run: Run, key: str) -> None:
    files = run.files(key)
    with locked(files.merged):
        if not files.merged.exists():
            print(f"{key}: merging", file=sys.stderr)
            ledger = Ledger(files.costs)
            # Faiss would make a kilobyte for each cell of each file, which only searches use.
            with at_most("precomputed_table_max_bytes", 0):
                merge_shards(files.shards, files.merged)
            ledger.close("merge")
        shutil.rmtree(files.shards, ignore_errors=True)
