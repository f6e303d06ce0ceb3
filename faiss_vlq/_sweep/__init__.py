"""Finding the search parameters that give a recall, for `build`, `tune` and benchmarks alike."""

from faiss_vlq._sweep.searcher import FaissSearcher, Searcher, stored_bytes
from faiss_vlq._sweep.sweep import Point, Sweep, retimed, time_at_recall
from faiss_vlq._sweep.timing import Timer

__all__ = [
    "FaissSearcher",
    "Point",
    "Searcher",
    "Sweep",
    "Timer",
    "retimed",
    "stored_bytes",
    "time_at_recall",
]
