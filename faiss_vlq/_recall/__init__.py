"""Exact neighbours and recall, for building, searching, tuning and benchmarks alike."""

from faiss_vlq._recall.exact import Floats, Ids, exact_neighbours
from faiss_vlq._recall.measure import Measure
from faiss_vlq._recall.validation import Validation

__all__ = ["Floats", "Ids", "Measure", "Validation", "exact_neighbours"]
