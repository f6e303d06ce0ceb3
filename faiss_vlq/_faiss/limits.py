"""The global variables that limit what Faiss does, lowered for a while."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import faiss

_FEWEST_FOR_BLAS = 100  # queries


@contextmanager
def at_most(name: str, limit: int) -> Iterator[None]:
    """Lowers a variable of `faiss.cvar`. Of several threads, the one that did so restores it."""
    before = getattr(faiss.cvar, name)
    if before <= limit:
        yield
        return
    setattr(faiss.cvar, name, limit)
    try:
        yield
    finally:
        setattr(faiss.cvar, name, before)


def as_a_large_batch(query_count: int) -> AbstractContextManager[None]:
    """Below 128,000 query values Faiss does without BLAS, and takes up to nine times as long."""
    if query_count < _FEWEST_FOR_BLAS:
        return nullcontext()
    return at_most("distance_compute_blas_threshold", _FEWEST_FOR_BLAS)
