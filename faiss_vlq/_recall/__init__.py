"""Exact neighbours and recall, for building, searching, tuning and benchmarks alike."""

from faiss_vlq._recall.exact import Floats, Ids, exact_neighbours
from faiss_vlq._recall.measure import Measure
from faiss_vlq._recall.validation import MOST_TRAINING_QUERIES, Validation

__all__ = ["MOST_TRAINING_QUERIES", "Floats", "Ids", "Measure", "Validation", "exact_neighbours"]
