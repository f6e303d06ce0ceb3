"""Faiss's limits on deserialization."""

import faiss
import numpy as np
import pytest
from index_files import from_bytes, to_bytes

pytestmark = pytest.mark.skipif(
    not hasattr(faiss, "set_deserialization_vector_byte_limit"), reason="this Faiss has no limits"
)


def read_under(limit, value, data):
    old = getattr(faiss, f"get_deserialization_{limit}")()
    getattr(faiss, f"set_deserialization_{limit}")(value)
    try:
        return from_bytes(data)
    finally:
        getattr(faiss, f"set_deserialization_{limit}")(old)


def test_the_loop_limit(vlq):
    assert read_under("loop_limit", 16, to_bytes(vlq)).ntotal == 2000
    with pytest.raises(RuntimeError, match=r"16 cells.*loop_limit allows 15"):
        read_under("loop_limit", 15, to_bytes(vlq))
    with pytest.raises(RuntimeError, match="3 transforms"):
        key = "L2norm,L2norm,L2norm,IVF2_VLQ1,PQ2"
        read_under("loop_limit", 2, to_bytes(faiss.index_factory(8, key)))


@pytest.mark.parametrize(
    ("distinct", "limit", "what"),
    [(1, 70_000, "largest cell"), (2000, 70_000, "id map"), (2000, 10_000, "codebooks")],
)
def test_the_byte_limit(distinct, limit, what, new_vlq, xb):
    index = faiss.IndexIDMap(new_vlq())
    index.add_with_ids(xb[np.arange(10_000) % distinct], np.arange(10_000))
    assert read_under("vector_byte_limit", 10**6, to_bytes(index)).ntotal == 10_000
    with pytest.raises(RuntimeError, match=f"{what}.*byte_limit"):
        read_under("vector_byte_limit", limit, to_bytes(index))
