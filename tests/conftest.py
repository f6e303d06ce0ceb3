"""Small synthetic data, and indexes that are trained once and copied for each test."""

import functools
import subprocess
import sys
import textwrap

import faiss
import numpy as np
import pytest

import faiss_vlq
from faiss_vlq._faiss import simd

D, NLIST, NEDGE, M = 32, 16, 4, 8
VLQ_KEY, STOCK_KEY = f"IVF{NLIST}_VLQ{NEDGE},PQ{M}", f"IVF{NLIST},PQ{M}np"


@functools.cache
def _vectors():
    x = faiss.rand_smooth_vectors(4040, D, 7)
    x.flags.writeable = False
    return x


@pytest.fixture
def xt():
    return _vectors()[:2000].copy()


@pytest.fixture
def xb():
    return _vectors()[2000:4000].copy()


@pytest.fixture
def xq():
    return _vectors()[4000:].copy()


@functools.cache
def _trained(key, metric):
    index = faiss.index_factory(D, key, metric)
    if isinstance(index, faiss_vlq.IndexIVFVLQ):
        index.train_rounds = 1
    else:
        index.pq.cp.niter, index.pq.cp.min_points_per_centroid = 4, 1
    index.train(_vectors()[:2000])
    return index


@pytest.fixture
def new_vlq():
    """Makes trained, empty VLQ indexes that share one model, and scan everything."""

    def make(metric=faiss.METRIC_L2):
        index = faiss_vlq.IndexIVFVLQ._from_model(_trained(VLQ_KEY, metric)._model)
        index.alpha = 1
        return index

    return make


@pytest.fixture(params=["vlq", "stock"])
def new_ivf(request, new_vlq):
    """The same, and then stock IVFPQ indexes, for what must behave alike on both."""

    def make_stock(metric=faiss.METRIC_L2):
        index = faiss.clone_index(_trained(STOCK_KEY, metric))
        index.nprobe = NLIST
        return index

    return new_vlq if request.param == "vlq" else make_stock


@pytest.fixture
def vlq(new_vlq, xb):
    index = new_vlq()
    index.add(xb)
    return index


@pytest.fixture
def ivf(new_ivf, xb):
    index = new_ivf()
    index.add(xb)
    return index


@pytest.fixture
def assert_exact():
    """Checks a result against a brute-force search of `vectors`, whose ids are `ids`."""

    def check(result, queries, vectors, ids=None, metric=faiss.METRIC_L2):
        distances, labels = result
        queries, vectors = queries.astype(np.float64), vectors.astype(np.float64)
        if metric == faiss.METRIC_L2:
            exact = ((queries[:, None] - vectors) ** 2).sum(axis=2)
            best = np.sort(exact, axis=1)
        else:
            exact = queries @ vectors.T
            best = -np.sort(-exact, axis=1)
        row_of = {id: row for row, id in enumerate(range(len(vectors)) if ids is None else ids)}
        rows = np.vectorize(row_of.__getitem__)(labels)
        tolerance = {"rtol": 4e-3, "atol": 2e-4 * np.abs(exact).mean()}
        np.testing.assert_allclose(distances, np.take_along_axis(exact, rows, 1), **tolerance)
        np.testing.assert_allclose(distances, best[:, : labels.shape[1]], **tolerance)

    return check


@pytest.fixture(params=simd.supported_levels())
def level(request):
    """Each instruction set of this machine in turn."""
    with simd.forced_level(request.param):
        yield request.param


@pytest.fixture
def run_python(tmp_path):
    """Runs code in a fresh interpreter, and returns what it prints."""

    def run(code):
        command = [sys.executable, "-c", textwrap.dedent(code)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
