"""The fast coarse step finds the cells that the exact one does, on centroids of any shape."""

import faiss
import numpy as np
import pytest

from faiss_vlq import IndexIVFVLQ
from faiss_vlq._benchmark import threads
from faiss_vlq._training.edges import nearest_edges
from faiss_vlq._training.model import Model, Tables

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT
NLIST, D = 4000, 19


def points(kind, n, rng):
    fixed = np.random.default_rng(1)
    x = rng.normal(size=(n, 6)) @ fixed.normal(size=(6, D))
    if kind == "separated":  # more clusters than groups, and no edge between two of them
        x += 300 * fixed.normal(size=(100, D))[rng.integers(100, size=n)]
    elif kind == "isotropic":
        x = rng.normal(size=(n, D))
    elif kind == "uneven lengths":
        x *= np.exp(rng.normal(size=(n, 1)))
    return x.astype("f4")


def index_on(kind, metric=L2, nedge=16):
    """Each cell holds one vector: its centroid, under the cell's number."""
    rng = np.random.default_rng(0)
    centroids = points(kind, NLIST, rng)
    if kind == "duplicates":
        centroids = centroids[rng.integers(40, size=NLIST)]
    edges, codebooks = nearest_edges(centroids, nedge), np.zeros((1, 16, D), "f4")
    tables = Tables(np.zeros(D, "f4"), 1, np.empty((0, 0), "f4"), centroids, edges, 0, 1, codebooks)
    index = IndexIVFVLQ._from_model(Model(tables, metric))
    codes = np.zeros((NLIST, 5), "u1")
    codes[:, :2] = np.arange(NLIST, dtype="<u2")[:, None].view("u1")
    index.add_sa_codes(codes)
    index.alpha = 1
    return index, points(kind, 200, rng)


@pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])
@pytest.mark.parametrize(
    ("kind", "nedge", "least"),
    [
        ("smooth", 16, 0.955),
        ("separated", 16, 0.985),
        ("isotropic", 16, 0.975),
        ("uneven lengths", 16, 0.93),
        ("duplicates", 16, 1),
        ("smooth", 1, 0.985),
        ("separated", 2, 0.94),
    ],
)
def test_it_finds_the_best_cells(level, metric, kind, nedge, least):
    index, queries = index_on(kind, metric, nedge)
    assert index.coarse_search == "fast"
    for index.nprobe in 1, 8:
        index.coarse_search = "exact"
        best = index.search(queries, index.nprobe)[0]
        index.coarse_search = "fast"
        found, cells = index.search(queries, index.nprobe)
        assert (cells >= 0).all()
        behind = (found - best[:, -1:]) * (1 if metric == L2 else -1)
        assert (behind <= 1e-4 * abs(best)).mean() >= least


@pytest.mark.parametrize("kind", ["smooth", "separated", "duplicates"])
def test_every_cell_is_reached(kind):
    index, queries = index_on(kind, nedge=1)
    for index.nprobe in 50, NLIST:
        for cells in index.search(queries[:5], NLIST)[1]:
            assert len(set(cells) - {-1}) == index.nprobe


@pytest.mark.parametrize("kind", ["smooth", "separated", "isotropic"])
def test_vectors_are_filed_near_their_nearest_centroid(kind):
    index, x = index_on(kind)
    centroids = index._model.tables.centroids
    cells = index.sa_encode(x)[:, :2].copy().view("<u2")[:, 0]
    least = np.square(x[:, None] - centroids).sum(axis=2).min(axis=1)
    assert np.square(x - centroids[cells]).sum() <= 1.01 * least.sum()


def test_results_do_not_depend_on_the_batch_or_the_threads():
    index, queries = index_on("isotropic")
    index.nprobe = 3
    with threads(3):
        together, codes = index.search(queries, 3), index.sa_encode(queries)
    for row, query in enumerate(queries[:, None]):
        np.testing.assert_equal(index.search(query, 3), tuple(a[row : row + 1] for a in together))
        np.testing.assert_array_equal(index.sa_encode(query)[0], codes[row])


def test_a_batch_that_is_sorted_for_the_cache_gets_the_codes_of_short_ones():
    rng, nlist, d = np.random.default_rng(0), 16500, 128
    centroids, x = np.split(rng.integers(-99, 99, (nlist + 4000, d)).astype("f4"), [nlist])
    edges = rng.integers(nlist, size=(nlist, 4), dtype="i4")
    codebooks = rng.standard_normal((2, 16, d // 2), "f4")
    tables = Tables(np.ones(d, "f4"), 1, np.empty((0, 0), "f4"), centroids, edges, 0, 1, codebooks)
    index = IndexIVFVLQ._from_model(Model(tables, L2))
    with threads(2):
        together = index.sa_encode(x)
    np.testing.assert_array_equal(together[::40], [index.sa_encode(v[None])[0] for v in x[::40]])


def test_the_neighbours_of_very_many_centroids_are_sought_with_blas(monkeypatch):
    sizes, knn = [], faiss.knn
    monkeypatch.setattr("faiss_vlq._training.edges._KNN_PRODUCTS", 1)
    monkeypatch.setattr(faiss, "knn", lambda x, *rest: sizes.append(x.size) or knn(x, *rest))
    nearest_edges(np.random.default_rng(0).random((2500, 128), "f4"), 2)
    assert min(sizes[:-1]) >= faiss.cvar.distance_compute_blas_threshold


def test_the_setting_is_checked_and_saved():
    index = index_on("smooth")[0]
    with pytest.raises(RuntimeError, match="use 'fast' or 'exact'"):
        index.coarse_search = "graph"
    for index.coarse_search in "exact", "fast":
        for copy in faiss.clone_index(index), faiss.deserialize_index(faiss.serialize_index(index)):
            assert copy.coarse_search == index.coarse_search


def test_rounded_matrices_keep_products_within_their_stated_error(level):
    rng, d = np.random.default_rng(0), 301
    centroids, queries = np.split(rng.standard_normal((331, d), "f4"), [300])
    rotation = np.linalg.qr(rng.normal(size=(d, d)))[0].astype("f4")
    edges, codebooks = nearest_edges(centroids, 2), np.zeros((1, 16, d), "f4")
    tables = Tables(np.zeros(d, "f4"), 1, rotation, centroids, edges, 0, 1, codebooks)
    index = IndexIVFVLQ._from_model(Model(tables, IP))
    index.add(x := centroids @ rotation)
    index.nprobe, index.alpha = 300, 1
    products, ids = index.search(queries, 300)
    error = products - np.take_along_axis(queries.astype(float) @ x.T, ids, 1)
    assert abs(error).max() < 1e-4 * d  # which is about the product of the lengths
    np.testing.assert_array_equal(index.search(queries[7:8], 300)[0][0], products[7])
