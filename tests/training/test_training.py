"""What training learns, judged on vectors that it has not seen."""

import functools
import os
import signal
import threading
import tracemalloc
from dataclasses import replace

import faiss
import numpy as np
import pytest
from threadpoolctl import threadpool_info

import faiss_vlq
from faiss_vlq import _training
from faiss_vlq._benchmark import threads
from faiss_vlq._training import additive, cells, clustering, edges, joint, levels, train_tables
from faiss_vlq._training.model import Model

L2, INNER_PRODUCT = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT
SHAPE = {"nlist": 32, "nedge": 8, "m": 8, "nbits": 4, "metric": L2}
BOTH_METHODS = pytest.mark.parametrize("rounds", [0, 3], ids=["paper", "joint"])


def vectors(n, d=24, seed=0):
    """Points near a curved surface of 8 dimensions, which is the same for every seed."""
    surface, points = np.random.default_rng(1000), np.random.default_rng(seed)
    x = np.sin(points.normal(size=(n, 8)) @ surface.normal(size=(8, d)) / 4)
    return (x + 0.01 * points.normal(size=(n, d))).astype(np.float32)


SEEN, UNSEEN = vectors(6000), vectors(3000, seed=1)


def train(x=SEEN, **options):
    return train_tables(x, **{**SHAPE, "rounds": 3, **options})


@functools.cache
def usual(rounds):
    return train(rounds=rounds)


def decoded(tables, x, beam=4):
    model = Model(tables, L2)
    homes = model.assign(x)
    return model.decode(homes, model.encode(x, homes, beam)).astype(np.float64)


def error(tables, x=UNSEEN, beam=4):
    return np.square(decoded(tables, x, beam) - x).sum(axis=1).mean()


def square_distances(a, b):
    return np.square(a[:, None].astype(np.float64) - b).sum(axis=2)


def test_the_papers_method_keeps_kmeans_centroids_and_nearest_neighbours():
    found = []

    def kmeans(x, k):
        found.append(clustering.kmeans(x, k))
        return found[0].copy()

    tables = train(rounds=0, kmeans=kmeans)
    np.testing.assert_allclose(tables.centroids, found[0], atol=1e-3)
    nearest = square_distances(found[0], found[0]).argsort(axis=1)[:, 1:9]
    np.testing.assert_array_equal(tables.edges, nearest)
    assert tables.rotation.size == 0
    assert tables.rank_whole_lines and not tables.rays


def test_the_papers_method_beats_ivfpq():
    stock = faiss.index_factory(24, "IVF32,PQ8x4np")
    stock.train(SEEN)
    theirs = np.square(stock.sa_decode(stock.sa_encode(UNSEEN)) - UNSEEN).sum(axis=1).mean()
    assert error(usual(0), beam=1) < 0.8 * theirs


def test_joint_training_lowers_the_error():
    assert error(usual(3)) < 0.6 * error(usual(0))


@pytest.mark.parametrize(("d", "is_additive"), [(32, True), (6, False)])
def test_a_short_code_is_additive_where_that_lowers_the_error(monkeypatch, d, is_additive):
    """Clusters of unequal spread. At 6 dimensions the code has 2 bits for each."""
    random = np.random.default_rng(0)
    spreads = np.geomspace(0.3, 1.5, 8) if is_additive else np.ones(8)
    homes = random.integers(8, size=12000)
    x = random.normal(size=(8, d))[homes] + spreads[homes, None] * random.normal(size=(12000, d))
    seen, unseen = np.split(x.astype(np.float32), [9000])
    tables = train(seen, m=3)
    assert tables.compact
    assert tables.codebooks.shape == (3, 16, d if is_additive else 2)
    assert (tables.gains.size, tables.rotation.size) == ((32, 0) if is_additive else (0, d * d))
    if is_additive:
        monkeypatch.setattr(additive, "additive_if_better", lambda state, *_: state)
        assert error(tables, unseen) < 0.98 * error(train(seen, m=3), unseen)


AWKWARD = {
    "identical": lambda x: 0 * x + 3,
    "two points": lambda x: np.where(x[:, :1] > 0, 0 * x, 1),
    "outliers": lambda x: np.where(np.arange(len(x))[:, None] % 500, x, 1e30 * x),
    "far clusters": lambda x: x + 1e4 * np.sign(x[:, :1]),
    "one dimension": lambda x: x[:, :1],
}


@pytest.mark.parametrize("name", AWKWARD)
def test_an_additive_code_trains_on_awkward_vectors(monkeypatch, name):
    """It is taken here even where a product code would be better."""
    x = AWKWARD[name](vectors(3300, d=48)).astype(np.float32)
    monkeypatch.setattr(additive, "additive_if_better", additive.with_additive_code)
    tables = train(x, m=2, rounds=1)
    assert tables.gains.size
    usual = np.flatnonzero(abs(x).max(axis=1) < 1e20)
    errors = np.square(decoded(tables, x[usual]) - x[usual]).sum(axis=1)
    assert errors.mean() <= 0.5 * vectors(3300, d=x.shape[1]).var(axis=0).sum()


def test_wider_cells_get_greater_gains():
    spreads = np.array([0.5, 1, 2], np.float32)
    homes = np.arange(6000) % 3
    centroids = np.zeros((4, 24), np.float32)
    x = np.random.default_rng(0).standard_normal((6000, 24), np.float32) * spreads[homes, None]
    gains = additive.fit_gains(x, homes, centroids)
    np.testing.assert_allclose(gains[:3] / gains[1], spreads**0.8, rtol=0.03)
    assert gains[3] == 64  # of a cell without vectors


@pytest.mark.parametrize(
    "options", [{"rounds": 0}, {"metric": INNER_PRODUCT}, {"sq_bits": 4}, {"nbits": 8}, {"m": 33}]
)
def test_only_short_codes_under_l2_have_compact_records(options):
    assert not train(SEEN[:600], **{"rounds": 1, **options}).compact


def test_only_joint_training_for_inner_product_weights_error_along_the_vector():
    x = vectors(3000, d=64)
    faiss.normalize_L2(x)
    tables = train(x, metric=INNER_PRODUCT)
    along = [
        np.square(((decoded(each, x) - x) * x).sum(axis=1)).mean()
        for each in (tables, replace(tables, parallel_weight=0.0))
    ]
    assert along[0] < 0.7 * along[1]
    assert usual(3).parallel_weight == 0
    assert train(rounds=0, metric=INNER_PRODUCT).parallel_weight == 0


@pytest.mark.parametrize("mixed", [False, True], ids=["own axes", "principal axes"])
def test_the_rotation_starts_from_the_axes_that_suit_the_data(mixed):
    """Each pair of columns takes 16 values, or all columns mix four strong signals."""
    random = np.random.default_rng(0)
    if mixed:
        x = random.normal(size=(9000, 4)) @ np.linalg.qr(random.normal(size=(16, 4)))[0].T
    else:
        x = random.normal(size=(8, 16, 2))[np.arange(8), random.integers(16, size=(9000, 8))]
    x = x.reshape(9000, 16).astype(np.float32)
    tables = train(x[:6000], nlist=2, nedge=1, centroids=np.zeros((2, 16), np.float32))
    assert error(tables, x[6000:]) < (0.02 if mixed else 0.06) * x.var(axis=0).sum()


def test_the_rotation_is_orthonormal():
    rotation = usual(3).rotation
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(24), atol=1e-6)


def test_many_dimensions_get_a_rotation_of_low_rank(monkeypatch):
    x = vectors(3000, d=300)
    monkeypatch.setattr(_training, "_MOST_DENSE", 100)
    tables = train(x[:2000], m=9)
    a, b = tables.rotation
    rotation = np.eye(300) + b.T @ a
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(300), atol=3e-3)
    unrotated = train(x[:2000], m=9, rounds=0)
    assert error(tables, x[2000:]) < 0.5 * error(unrotated, x[2000:])


@BOTH_METHODS
def test_many_dimensions_need_no_square_matrix(rounds):
    x = np.random.default_rng(0).standard_normal((64, 12_000), np.float32)
    tracemalloc.start()
    try:
        train(x, nlist=4, nedge=2, rounds=rounds)
        assert tracemalloc.get_traced_memory()[1] < 12_000**2
    finally:
        tracemalloc.stop()


def test_too_many_dimensions_are_refused():
    index = faiss.index_factory(65537, "IVF2_VLQ1,PQ8x4fs")
    with pytest.raises(RuntimeError, match=r"d=65537 is too large.*65536"):
        index.train(np.zeros((16, 65537), np.float32))


@pytest.mark.parametrize(("bits", "left"), [(1, 0.4), (4, 0.013), (8, 1e-4)])
def test_a_second_code_leaves_what_a_gaussian_quantizer_would(bits, left):
    assert error(train(rounds=0, sq_bits=bits)) < left * error(usual(0))


def test_second_code_bits_go_to_the_dimensions_that_matter():
    x = np.random.default_rng(0).standard_normal((3000, 16), np.float32)
    x[:, 1::2] *= 4
    tables = train(x, rounds=0, m=1, sq_bits=4)
    assert sorted(tables.second_order[:8]) == list(range(1, 16, 2))
    assert tables.second_widths[0] > 4 > tables.second_widths[1]


def test_an_edge_is_chosen_for_the_error_it_removes():
    centroids = np.array([[0, 0], [0, 3], [0, -3.1], [9, 0]], np.float32)
    x = np.linspace([-1, 0], [1, 0], 50, dtype=np.float32)
    assert 3 in edges.choose_edges(centroids, 2, x, np.zeros(50, np.int64))[0]
    too_few = edges.choose_edges(centroids, 2, x[:3], np.zeros(3, np.int64))
    assert too_few[0].tolist() == [1, 2]


def test_levels_cover_negative_lambdas_and_ignore_those_of_tiny_edges():
    lambdas = np.r_[np.linspace(-0.9, 0.5, 1000), 500].astype(np.float32)
    costs = np.r_[np.ones(1000), 1e-12].astype(np.float32)
    low, step = levels.fit_levels(lambdas, costs)
    assert (low, low + 255 * step) == pytest.approx((-0.9, 0.5), abs=0.02)
    assert low / step == round(low / step)  # zero is a level


def test_thirty_vectors_a_cell_do_not_overfit():
    still = train(nlist=200, centroids=clustering.kmeans(SEEN, 200))
    moved = error(train(nlist=200))
    assert moved < error(train(nlist=200, rounds=0))
    assert moved < 1.03 * error(still)


def test_many_given_centroids_are_found_by_the_fast_coarse_step():
    centroids = vectors(5000, seed=2)
    fast, exact = (cells.assign(centroids, UNSEEN, fast) for fast in (True, False))
    errors = [np.square(UNSEEN - centroids[each]).sum() for each in (fast, exact)]
    assert errors[0] < 1.02 * errors[1]


def test_many_cells_are_clustered_in_two_levels(monkeypatch):
    flat, asked = train(nlist=200, nedge=16), []

    def kmeans(x, k):
        asked.append(k)
        return clustering.kmeans(x, k)

    monkeypatch.setattr(cells, "_MOST_FLAT_CELLS", 100)
    assert error(train(nlist=200, nedge=16, kmeans=kmeans)) < 1.05 * error(flat)
    assert asked == [14]


@pytest.mark.parametrize("distinct", [1, 5, 100, 400])
def test_two_levels_make_every_centroid_from_any_groups(distinct):
    x = SEEN[np.arange(400) % distinct]
    centroids, homes = cells.cluster_in_two_levels(x, 100, clustering.kmeans)
    assert centroids.shape == (100, 24)
    assert np.abs(centroids).max() <= 1.1 * np.abs(x).max()
    least = square_distances(x, centroids).min(axis=1)
    assert np.square(x - centroids[homes]).sum() <= 1.05 * least.sum() + 1e-2


@BOTH_METHODS
def test_centroids_and_codebooks_are_float16_values(rounds):
    for table in usual(rounds).centroids, usual(rounds).codebooks:
        np.testing.assert_array_equal(table.astype(np.float16), table)


def test_centroids_stay_float32_where_cells_are_tiny():
    spots = np.random.default_rng(0).normal(size=(32, 24)).astype(np.float32)
    x = spots[np.arange(6000) % 32] + 1e-3 * SEEN
    tables = train(x, kmeans=lambda x, k: x[:k].copy())
    assert (tables.centroids.astype(np.float16) != tables.centroids).any()
    assert error(tables, x) < 0.1 * 1e-6 * SEEN.var(axis=0).sum()


@BOTH_METHODS
def test_a_trained_quantizer_is_not_changed(rounds):
    quantizer = faiss.IndexFlatL2(24)
    quantizer.add(given := clustering.kmeans(SEEN, 32))
    index = faiss_vlq.IndexIVFVLQ(quantizer, 24, 32, 8, 8, 4)
    index.train_rounds = rounds
    index.train(SEEN)
    np.testing.assert_array_equal(quantizer.reconstruct_n(), given)
    np.testing.assert_allclose(index._model.input_centroids(), given, atol=1e-5)


@BOTH_METHODS
@pytest.mark.parametrize(("factor", "shift"), [(1e30, 0), (1e-30, 0), (1, 1e4), (1e20, 1e23)])
def test_scale_and_offset_do_not_matter(rounds, factor, shift):
    seen, unseen = ((x * np.float64(factor) + shift).astype(np.float32) for x in (SEEN, UNSEEN))
    assert error(train(seen, rounds=rounds), unseen) / factor**2 < 1.15 * error(usual(rounds))


@BOTH_METHODS
@pytest.mark.parametrize("size", [1e3, 1e9, 1e37])
def test_a_few_huge_vectors_do_not_spoil_the_rest(rounds, size):
    x = SEEN.copy()
    x[:3] *= np.float32(size)
    assert error(train(x, rounds=rounds)) < 1.3 * error(usual(rounds))


@BOTH_METHODS
@pytest.mark.parametrize("metric", [L2, INNER_PRODUCT])
@pytest.mark.parametrize("distinct", [0, 1, 2, 20])
def test_identical_vectors_are_coded_almost_exactly(rounds, metric, distinct):
    x = SEEN[np.arange(2000) % distinct] if distinct else np.zeros((2000, 24), np.float32)
    assert error(train(x, rounds=rounds, metric=metric), x) < 1e-4


@BOTH_METHODS
def test_many_copies_of_one_vector_do_not_spoil_the_rest(rounds):
    x = np.concatenate([SEEN, np.repeat(SEEN[:1], 12000, axis=0)])
    assert error(train(x, rounds=rounds)) < 1.5 * error(usual(rounds))


@BOTH_METHODS
def test_identical_centroids_leave_a_plain_product_quantizer(rounds):
    tables = train(rounds=rounds, centroids=np.repeat(SEEN[:1], 32, axis=0))
    assert (tables.edges != np.arange(32)[:, None]).all()
    assert error(tables) < 0.3 * SEEN.var(axis=0).sum()


@BOTH_METHODS
@pytest.mark.parametrize("metric", [L2, INNER_PRODUCT])
@pytest.mark.parametrize(
    ("d", "nlist", "nedge", "m", "nbits"),
    [
        (1, 2, 1, 1, 4),
        (15, 7, 5, 3, 8),
        (21, 19, 18, 7, 4),
        (5, 300, 256, 5, 8),
        (70, 3, 2, 1, 4),
        (11, 6, 3, 4, 8),
        (3, 4, 2, 5, 4),
    ],
)
def test_the_smallest_training_set_of_odd_shapes(rounds, metric, d, nlist, nedge, m, nbits):
    x = vectors(_training.min_training_vectors(nlist, nbits, trained_quantizer=False), d)
    tables = train(x, rounds=rounds, metric=metric, nlist=nlist, nedge=nedge, m=m, nbits=nbits)
    assert all(len(set(row) - {cell}) == nedge for cell, row in enumerate(tables.edges.tolist()))
    assert error(tables, x) < 0.1 * x.var(axis=0).sum()


@BOTH_METHODS
def test_training_repeats_exactly_and_leaves_its_input_alone(rounds):
    x = SEEN.copy()
    assert Model(train(x, rounds=rounds), L2) == Model(usual(rounds), L2)
    np.testing.assert_array_equal(x, SEEN)


def test_joint_training_does_not_depend_on_the_number_of_threads():
    x, models = vectors(5000, d=96), []
    centroids = clustering.kmeans(x, 32)
    for count in 1, 3:
        with threads(count):
            models.append(Model(train(x, rounds=2, centroids=centroids), L2))
            assert faiss.omp_get_max_threads() == count
    assert models[0] == models[1]


def test_the_clustering_seed_changes_the_model():
    centroids = []
    for seed in 1, 1, 2:
        index = faiss.index_factory(24, "IVF32_VLQ8,PQ8x4fs")
        index.cp.seed, index.train_rounds = seed, 1
        index.train(SEEN[:2000])
        centroids.append(index.quantizer.reconstruct_n())
    np.testing.assert_array_equal(centroids[0], centroids[1])
    assert (centroids[0] != centroids[2]).any()


def test_ctrl_c_stops_training_and_leaves_the_index_untrained(monkeypatch):
    batches, encode_batch = [], joint.encode_batch

    def interrupting(*arguments):
        batches.append(None)
        if len(batches) == 2:
            os.kill(os.getpid(), signal.SIGINT)
        return encode_batch(*arguments)

    index = faiss.index_factory(24, "IVF32_VLQ8,PQ8x4fs")
    index.train_rounds = 100
    before = threadpool_info(), threading.active_count()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(joint, "encode_batch", interrupting)
            index.train(SEEN)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(batches) == 2
    assert not index.is_trained
    assert index.quantizer.ntotal == 0
    assert (threadpool_info(), threading.active_count()) == before
    index.train_rounds = 1
    index.train(SEEN)
    assert index.is_trained


def test_the_usual_768_dimensions_get_a_dense_rotation_with_a_second_code_too():
    tables = train(vectors(600, d=768), nlist=4, nedge=2, rounds=1, sq_bits=4)
    assert tables.rotation.shape == (768, 768)
