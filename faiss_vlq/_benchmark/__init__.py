"""Recall and speed, measured one way for tuning, `faiss-vlq bench` and the scripts in benchs/."""

from faiss_vlq._benchmark.dataset import METRICS, Dataset, load_dataset
from faiss_vlq._benchmark.frontier import frontier, speedup, time_at_recall
from faiss_vlq._benchmark.peers import build_index, peer_keys, stored_bytes
from faiss_vlq._benchmark.recall import exact_neighbours, intersection_recall, recall_at
from faiss_vlq._benchmark.sweep import (
    Point,
    add_times,
    machine,
    measure,
    microseconds,
    set_parameters,
    sweep,
    threads,
)
from faiss_vlq._benchmark.tables import markdown_table

__all__ = [
    "METRICS",
    "Dataset",
    "Point",
    "add_times",
    "build_index",
    "exact_neighbours",
    "frontier",
    "intersection_recall",
    "load_dataset",
    "machine",
    "markdown_table",
    "measure",
    "microseconds",
    "peer_keys",
    "recall_at",
    "set_parameters",
    "speedup",
    "stored_bytes",
    "sweep",
    "threads",
    "time_at_recall",
]
