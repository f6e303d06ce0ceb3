import itertools
import math
import os

import faiss
import h5py
import numpy as np
import pytest

from faiss_vlq._benchmark import (
    Dataset,
    FaissSearcher,
    Indexes,
    Point,
    Sweep,
    Timer,
    load_dataset,
    peer_keys,
    time_at_recall,
)
from faiss_vlq._jobs.build.plan import METRICS
from faiss_vlq._recall import Measure
from faiss_vlq._sweep.sweep import nprobes
from faiss_vlq._vector_files import source, write_vectors

rng = np.random.default_rng(0)
BASE = (rng.normal(size=(3000, 8)) * rng.uniform(0.5, 2, (3000, 1))).astype(np.float32)
QUERY = rng.normal(size=(200, 8)).astype(np.float32)


def brute_force(base, query, metric, k=10):
    base, query = base.astype(np.float64), query.astype(np.float64)
    if metric == "l2":
        return ((query[:, None] - base) ** 2).sum(axis=2).argsort(axis=1)[:, :k]
    lengths = np.linalg.norm(base, axis=1) if metric == "cosine" else 1
    return (-query @ base.T / lengths).argsort(axis=1)[:, :k]


@pytest.fixture
def folder(tmp_path):
    write_vectors(tmp_path / "toy_base.fvecs", BASE)
    write_vectors(tmp_path / "toy_query.fvecs", QUERY)
    write_vectors(tmp_path / "toy_groundtruth.ivecs", brute_force(BASE, QUERY, "l2"))
    return tmp_path


@pytest.mark.parametrize("metric", METRICS)
def test_ground_truth_spans_batches(metric, monkeypatch):
    monkeypatch.setattr(source, "BATCH_BYTES", BASE[:499].nbytes)  # the last is shorter than k
    data = Dataset("toy", BASE, QUERY, metric=metric)
    np.testing.assert_array_equal(data.neighbours[:, :3], brute_force(BASE, QUERY, metric, 3))


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e4), (1e25, 0), (1e-25, 0)])
def test_ground_truth_at_any_scale(scale, offset):
    base, query = (x * np.float32(scale) + np.float32(offset) for x in (BASE, QUERY))
    found = Dataset("toy", base, query).neighbours
    np.testing.assert_array_equal(found[:, :1], brute_force(base, query, "l2", 1))


def test_ground_truth_of_a_few_hundred_queries_is_sought_with_blas(monkeypatch):
    before, seen, knn = faiss.cvar.distance_compute_blas_threshold, [], faiss.knn

    def spy(*arguments):
        seen.append(faiss.cvar.distance_compute_blas_threshold)
        return knn(*arguments)

    monkeypatch.setattr(faiss, "knn", spy)
    base, query = np.tile(BASE, 4), np.tile(QUERY, 4)
    found = Dataset("toy", base, query).neighbours
    np.testing.assert_array_equal(found[:, :1], brute_force(BASE, QUERY, "l2", 1))
    assert max(seen) <= len(query)
    assert faiss.cvar.distance_compute_blas_threshold == before


def test_ground_truth_in_few_dimensions_tells_close_neighbours_apart(monkeypatch):
    monkeypatch.setattr(faiss.cvar, "distance_compute_blas_threshold", 128_000)
    base, query = (x[:, :2] + np.sign(x[:, 2:4]) * 1000 for x in (BASE, QUERY))
    found = Dataset("toy", base, query).neighbours
    np.testing.assert_array_equal(found[:, :1], brute_force(base, query, "l2", 1))


def test_the_measures_of_recall():
    truth = np.array([[1, 2], [3, 4]])
    found = np.array([[2, 1], [4, -1]])
    recalls = {str(m): m(found, truth) for m in (Measure(1, 1), Measure(1, 2), Measure(2, 2))}
    assert recalls == {"R@1": 0, "R@2": 0.5, "2-recall@2": 0.75}
    assert Measure(2, 2)(found[1:], np.array([[4, -1]])) == 0.5  # a gap does not find a gap
    with pytest.raises(ValueError, match="the ground truth has 2"):
        Measure(3, 3)(found, truth)


def test_a_prefix_gets_its_own_ground_truth(folder):
    head = load_dataset(folder).head(500, queries=20)
    np.testing.assert_array_equal(
        head.neighbours[:, :3], brute_force(BASE[:500], QUERY[:20], "l2", 3)
    )


def test_a_prefix_of_sift1b_takes_the_published_ground_truth(tmp_path):
    (tmp_path / "gnd").mkdir()
    write_vectors(tmp_path / "gnd/idx_1M.ivecs", np.array([[7], [8], [9]]))
    base = np.broadcast_to(np.zeros(8, np.uint8), (2 * 10**6, 8))
    data = Dataset("bigann", base, base[:3], source=tmp_path / "bigann_base.bvecs")
    assert data.head(10**6, queries=2).neighbours.tolist() == [[7], [8]]


@pytest.mark.parametrize(
    ("name", "rows", "message"),
    [
        ("toy_groundtruth.ivecs", brute_force(BASE, QUERY, "ip"), "have a nearer vector"),
        ("toy_groundtruth.ivecs", np.zeros((5, 1)), "5 rows for 200 queries"),
        ("toy_groundtruth.ivecs", np.full((200, 1), 3000), "row numbers below 3000"),
        ("toy_query.fvecs", QUERY[:, :4], "queries have 4 dimensions"),
        ("other_base.fvecs", BASE, "several base files"),
    ],
)
def test_a_folder_that_does_not_hang_together_is_refused(folder, name, rows, message):
    write_vectors(folder / name, rows)
    with pytest.raises(ValueError, match=message):
        load_dataset(folder)


def test_ann_benchmarks_file_names_its_metric(tmp_path):
    truth = brute_force(BASE, QUERY, "cosine")
    with h5py.File(tmp_path / "toy.hdf5", "w") as file:
        file.update(train=BASE, test=QUERY, neighbors=truth)
        file.attrs["distance"] = "angular"
    data = load_dataset(tmp_path / "toy.hdf5")
    assert data.metric == "cosine"
    np.testing.assert_array_equal(data.neighbours, truth)
    other = load_dataset(tmp_path / "toy.hdf5", "ip")
    np.testing.assert_array_equal(other.neighbours[:, :1], brute_force(BASE, QUERY, "ip", 1))


class Model:
    """A searcher whose recall and cost are formulas, with a clock that shows that cost."""

    name, nlist, now, searches = "model", 1024, 0.0, 0

    def __init__(self):
        self.grid = {"a": (1, 2, 4, 8, 16, 32), "b": (1, 2, 4, 8, 16, 32, 64)}

    def set(self, parameters):
        nprobe, a, b = parameters.values()
        self.recall = 0.97 * nprobe / (nprobe + 2) * a / (a + 0.3) * b / (b + 1)
        self.cost = 5 + nprobe * (1 + a) + 2 * b

    def search(self, queries, k):
        self.now += self.cost * 1e-6
        self.searches += 1
        return np.array([[self.recall]])

    def sweep(self):
        return Sweep(self, QUERY[:1], 1, np.mean, Timer(clock=lambda: self.now))


@pytest.mark.parametrize("recall", [0.1, 0.5, 0.8, 0.9])
def test_a_sweep_matches_the_whole_grid_in_few_searches(recall):
    model = Model()
    sweep = model.sweep()
    found, searches = time_at_recall(sweep.near(recall), recall), model.searches
    curves = [
        [sweep.measure({"nprobe": nprobe, "a": a, "b": b}) for nprobe in nprobes(model.nlist)]
        for a, b in itertools.product(*model.grid.values())
    ]
    assert found == pytest.approx(min(time_at_recall(c, recall) for c in curves), rel=0.03)
    assert searches < sum(map(len, curves)) / 6


def test_a_sweep_gives_up_on_a_recall_out_of_reach():
    model = Model()
    assert model.sweep().near(0.99) == []
    assert model.searches <= 10


def test_time_at_equal_recall():
    points = [Point({}, 0.5, 10), Point({}, 0.4, 20), Point({}, 0.7, 40)]
    assert time_at_recall(points, 0.6) == pytest.approx(20)
    assert time_at_recall(points, 0.1) == pytest.approx(10)
    assert time_at_recall(points, 0.71) == math.inf


def test_a_nested_peer_has_its_quantizer_swept():
    key = peer_keys(10**6, 8, 2)["FastScan"][-2]
    assert key == "OPQ4_8,IVF4096(IVF64,PQ4x4fs,RFlat),PQ4x4fsr"
    searcher = FaissSearcher(key, index := faiss.index_factory(8, key))
    assert set(searcher.grid) == {"quantizer_nprobe", "quantizer_k_factor_rf"}
    searcher.set({"quantizer_nprobe": 5, "quantizer_k_factor_rf": 3})
    quantizer = faiss.downcast_index(faiss.extract_index_ivf(index).quantizer)
    assert (faiss.extract_index_ivf(quantizer.base_index).nprobe, quantizer.k_factor) == (5, 3)


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
@pytest.mark.parametrize(("d", "m"), [(128, 8), (100, 8), (25, 5), (25, 8)])
@pytest.mark.parametrize("n", [300, 10**6])
def test_every_peer_has_codes_of_the_asked_size(n, d, m, metric):
    families = peer_keys(n, d, m, metric)
    assert any("OPQ" in key for key in families["IVFPQ"])
    for key in (key for keys in families.values() for key in keys):
        index = faiss.index_factory(d, key, metric)
        assert faiss.extract_index_ivf(index).code_size == m, key


def test_the_cache_is_used_only_for_the_same_data(folder):
    data, cache = load_dataset(folder), folder / "peers"
    marked = Indexes(data, cache).get("IVF8,Flat")
    [path] = cache.iterdir()
    assert path.name == f"IVF8,Flat.l2.faiss-{faiss.__version__}"
    marked.nprobe = 5
    faiss.write_index(marked, str(path))

    assert Indexes(data.head(1000), cache).get("IVF8,Flat").ntotal == 1000
    assert Indexes(data, cache).get("IVF8,Flat nprobe=3").nprobe == 3
    assert Indexes(data, cache).get("IVF8,Flat").nprobe == 5
    os.utime(path, (0, 0))  # now the data is newer
    assert Indexes(data, cache).get("IVF8,Flat").nprobe == 1


def test_a_rotation_is_not_trained_twice(tmp_path):
    donor = faiss.index_factory(8, "OPQ2,IVF4,Flat")
    rotation = faiss.downcast_VectorTransform(donor.chain.at(0))
    rotation.niter = 0
    donor.train(BASE)
    donor.add(BASE)
    indexes = Indexes(Dataset("toy", BASE, QUERY), tmp_path)
    indexes.keep("OPQ2,IVF4,Flat", donor)
    indexes.get("OPQ2,IVF4,Flat")
    index = indexes.get("OPQ2,IVF8,Flat")
    np.testing.assert_array_equal(index.chain.at(0).apply(QUERY), rotation.apply(QUERY))


def test_a_timed_batch_gets_the_blas_path_of_a_long_one_and_a_lone_query_does_not():
    before, seen = faiss.cvar.distance_compute_blas_threshold, []

    class Spy:
        def search(self, queries, k):
            seen.append((len(queries), faiss.cvar.distance_compute_blas_threshold))
            return np.zeros((len(queries), k))

    Timer().search(Spy(), QUERY, 1)
    Timer(alone=True).search(Spy(), QUERY[:2], 1)
    assert seen[0][1] <= len(QUERY)
    assert seen[1:] == [(1, before)] * 2
