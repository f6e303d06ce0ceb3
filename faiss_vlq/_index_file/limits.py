"""Faiss's limits on what reading an index may cost. A Faiss that lacks them sets none."""

import faiss

from faiss_vlq._errors import ArgumentError


def check_count(what: str, count: int) -> None:
    """For a number that drives a loop."""
    limit = getattr(faiss, "get_deserialization_loop_limit", lambda: 0)()
    if 0 < limit < count:
        raise ArgumentError(
            f"it has {count:,} {what}, and faiss.set_deserialization_loop_limit allows {limit:,}"
        )


def check_bytes(what: str, size: int) -> None:
    """For an array that is about to be allocated."""
    limit = getattr(faiss, "get_deserialization_vector_byte_limit", lambda: 2**64)()
    if size >= limit:
        raise ArgumentError(
            f"its {what} has a size of {size:,} bytes, and "
            f"faiss.set_deserialization_vector_byte_limit allows fewer than {limit:,}"
        )
