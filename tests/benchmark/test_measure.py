import math
import os

import faiss
import h5py
import numpy as np
import pytest

from faiss_vlq import _benchmark as measure
from faiss_vlq._benchmark import Dataset, Point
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


@pytest.mark.parametrize("metric", measure.METRICS)
def test_ground_truth_spans_batches(metric, monkeypatch):
    monkeypatch.setattr(source, "BATCH_BYTES", BASE[:499].nbytes)  # the last is shorter than k
    data = Dataset("toy", BASE, QUERY, metric=metric)
    np.testing.assert_array_equal(data.neighbours[:, :3], brute_force(BASE, QUERY, metric, 3))


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e4), (1e25, 0), (1e-25, 0)])
def test_ground_truth_at_any_scale(scale, offset):
    base, query = (x * np.float32(scale) + np.float32(offset) for x in (BASE, QUERY))
    found = Dataset("toy", base, query).neighbours
    np.testing.assert_array_equal(found[:, :1], brute_force(base, query, "l2", 1))


def test_the_two_recalls():
    truth = np.array([[1, 2], [3, 4]])
    found = np.array([[2, 1], [4, -1]])
    assert measure.recall_at(found, truth, 1) == 0
    assert measure.recall_at(found, truth, 2) == 0.5
    assert measure.intersection_recall(found, truth, 2) == 0.75


def test_a_prefix_gets_its_own_ground_truth(folder):
    head = measure.load_dataset(folder).head(500, queries=20)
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
        measure.load_dataset(folder)


def test_ann_benchmarks_file_names_its_metric(tmp_path):
    truth = brute_force(BASE, QUERY, "cosine")
    with h5py.File(tmp_path / "toy.hdf5", "w") as file:
        file.update(train=BASE, test=QUERY, neighbors=truth)
        file.attrs["distance"] = "angular"
    data = measure.load_dataset(tmp_path / "toy.hdf5")
    assert data.metric == "cosine"
    np.testing.assert_array_equal(data.neighbours, truth)
    other = measure.load_dataset(tmp_path / "toy.hdf5", "ip")
    np.testing.assert_array_equal(other.neighbours[:, :1], brute_force(BASE, QUERY, "ip", 1))


def test_a_sweep_stops_when_recall_saturates():
    data = Dataset("toy", BASE, QUERY)
    index = measure.build_index(data, "IVF75,Flat")
    points = measure.sweep(index, data, 1)
    assert [point.parameters["nprobe"] for point in points[:6]] == [1, 2, 3, 4, 6, 8]
    assert points[0].recall < 0.9 < 0.99 < points[-1].recall
    assert points[-1].parameters["nprobe"] < 75
    assert measure.measure(index, data, 1, {"nprobe": 75}).scanned == len(BASE)


def test_time_at_equal_recall():
    fast = [Point({}, 0.5, 0, 10), Point({}, 0.4, 0, 20), Point({}, 0.7, 0, 40)]
    slow = [Point({}, 0.5, 0, 30), Point({}, 0.7, 0, 120)]
    assert [point.recall for point in measure.frontier(fast)] == [0.5, 0.7]
    assert measure.time_at_recall([slow, fast], 0.6) == pytest.approx(20)
    assert measure.time_at_recall([fast], 0.71) == math.inf
    assert measure.speedup([fast], [slow]) == pytest.approx(3)
    assert measure.speedup([fast[:1]], [slow]) == 0


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
@pytest.mark.parametrize(("d", "m"), [(128, 8), (100, 8), (25, 5), (25, 8)])
@pytest.mark.parametrize("n", [300, 10**6])
def test_every_peer_has_codes_of_the_asked_size(n, d, m, metric):
    families = measure.peer_keys(n, d, m, metric)
    assert any("OPQ" in key for key in families["IVFPQ"])
    for key in (key for keys in families.values() for key in keys):
        index = faiss.index_factory(d, key, metric)
        assert faiss.extract_index_ivf(index).code_size == m, key


def test_the_cache_is_used_only_for_the_same_data(folder):
    data, cache = measure.load_dataset(folder), folder / "peers"
    measure.build_index(data, "IVF8,Flat", cache)
    [path] = cache.iterdir()
    assert path.name == f"IVF8,Flat.faiss-{faiss.__version__}"
    marked = faiss.read_index(str(path))
    marked.nprobe = 5
    faiss.write_index(marked, str(path))

    assert measure.build_index(data, "IVF8,Flat", cache).nprobe == 5
    assert measure.build_index(data.head(1000), "IVF8,Flat", cache).ntotal == 1000
    assert measure.build_index(data, "IVF8,Flat", cache).nprobe == 5
    os.utime(path, (0, 0))  # now the data is newer
    assert measure.build_index(data, "IVF8,Flat", cache).nprobe == 1


def test_a_cached_rotation_is_not_trained_again(tmp_path):
    data = Dataset("toy", BASE, QUERY)
    donor = faiss.index_factory(8, "OPQ2,IVF4,Flat")
    rotation = faiss.downcast_VectorTransform(donor.chain.at(0))
    rotation.niter = 0
    donor.train(BASE)
    donor.add(BASE)
    faiss.write_index(donor, str(tmp_path / f"OPQ2,IVF4,Flat.faiss-{faiss.__version__}"))
    index = measure.build_index(data, "OPQ2,IVF8,Flat", tmp_path)
    np.testing.assert_array_equal(index.chain.at(0).apply(QUERY), rotation.apply(QUERY))


def test_a_short_timed_batch_gets_the_blas_path_of_a_long_one():
    before, seen = faiss.cvar.distance_compute_blas_threshold, []

    class Spy:
        def search(self, queries, k):
            seen.append(faiss.cvar.distance_compute_blas_threshold)

    measure.microseconds(Spy(), QUERY, 1, repeats=1)
    assert seen[0] <= len(QUERY)
    assert faiss.cvar.distance_compute_blas_threshold == before
