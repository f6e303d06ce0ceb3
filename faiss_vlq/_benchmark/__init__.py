"""Speed at equal recall, measured one way for `bench` and the scripts in benchs/."""

from faiss_vlq._benchmark.comparison import OURS, Comparison, compare
from faiss_vlq._benchmark.dataset import Dataset, load_dataset
from faiss_vlq._benchmark.indexes import Indexes
from faiss_vlq._benchmark.markdown import markdown_table
from faiss_vlq._benchmark.peers import peer_keys
from faiss_vlq._sweep.searcher import FaissSearcher, Searcher, stored_bytes
from faiss_vlq._sweep.sweep import Point, Sweep, retimed, time_at_recall
from faiss_vlq._sweep.timing import Timer, machine, threads

__all__ = [
    "OURS",
    "Comparison",
    "Dataset",
    "FaissSearcher",
    "Indexes",
    "Point",
    "Searcher",
    "Sweep",
    "Timer",
    "compare",
    "load_dataset",
    "machine",
    "markdown_table",
    "peer_keys",
    "retimed",
    "stored_bytes",
    "threads",
    "time_at_recall",
]
