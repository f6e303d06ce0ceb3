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


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
def test_a_shortlist_of_long_codes_is_that_of_a_search(metric):
    x = faiss.rand_smooth_vectors(1300, 512, 1)
    index = faiss.index_factory(512, "IVF512_VLQ2,PQ256x4fs,RFlat", metric)
    base = faiss.extract_index_ivf(index)
    base.train_rounds, base.nprobe, base.coarse_search = 0, 512, "exact"
    base.quantizer.add(x[:512])
    index.train(x[:600])
    index.add(x[800:])
    whole = np.sort(index.search(x[:800], 40)[1])  # enough queries for wide tiles
    in_parts = [base.search(part, 40)[1] for part in np.split(x[:800], 40)]
    np.testing.assert_array_equal(whole, np.sort(np.vstack(in_parts)))


def test_an_id_beyond_the_float_vectors_is_refused(new_vlq, xb):
    index = faiss.IndexRefineFlat(base := new_vlq())
    index.add(xb[:10])
    base.add_with_ids(xb[10:11], np.array([10**6]))
    with pytest.raises(RuntimeError, match="id 1000000 is not a position"):
        index.search(xb[10:11], 1)
