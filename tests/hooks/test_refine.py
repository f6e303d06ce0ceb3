"""An IndexRefine over a VLQ index ranks as Faiss's own does."""

import faiss
import numpy as np
import pytest


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
@pytest.mark.parametrize(("n", "k", "k_factor"), [(2000, 10, 1), (2000, 7, 4.5), (5, 8, 2)])
def test_float_vectors(new_vlq, xb, xq, metric, n, k, k_factor):
    index = faiss.IndexRefineFlat(new_vlq(metric))
    index.add(xb[:n])
    index.k_factor = k_factor
    distances, ids = index.search(xq, k)
    # With parameters, the call goes to Faiss's own method.
    theirs = index.search(xq, k, params=faiss.IndexRefineSearchParameters(k_factor=k_factor))
    np.testing.assert_array_equal(ids, theirs[1])
    np.testing.assert_allclose(distances[ids >= 0], theirs[0][ids >= 0], rtol=1e-5, atol=1e-5)
    assert (abs(distances[ids < 0]) > 1e38).all()


def test_an_id_beyond_the_float_vectors_is_refused(new_vlq, xb):
    index = faiss.IndexRefineFlat(base := new_vlq())
    index.add(xb[:10])
    base.add_with_ids(xb[10:11], np.array([10**6]))
    with pytest.raises(RuntimeError, match="id 1000000 is not a position"):
        index.search(xb[10:11], 1)
