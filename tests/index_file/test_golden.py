"""Files of each format version, which every later release must read. Never write them again.

The .npz files hold their ids and reconstructions as they were when they were saved.
"""

import pickle
import shutil
from pathlib import Path

import faiss
import numpy as np
import pytest
from index_files import inner

import faiss_vlq
from faiss_vlq._jobs.build.checkpoint import Checkpoint
from faiss_vlq._jobs.progress import Progress

GOLDEN = Path(__file__).parent / "golden"


def unpickled(path):
    """As from a pickle of the first release, which names the function that rebuilds the index."""
    data = path.read_bytes()
    call = b"\x80\x03cfaiss_vlq._files.pickling\nunpickle\n"
    return pickle.loads(call + b"B" + len(data).to_bytes(4, "little") + data + b"\x85R.")


def mapped(path):
    return faiss.read_index(path, faiss.IO_FLAG_MMAP)


@pytest.mark.parametrize("read", [faiss.read_index, mapped, unpickled])
@pytest.mark.parametrize(
    ("name", "kind", "code", "metric", "kernel"),
    [
        ("l2", "IndexIDMap2", (2, 8), faiss.METRIC_L2, "bias"),
        ("ip", "IndexIVFVLQ", (4, 4), faiss.METRIC_INNER_PRODUCT, "bias"),
        ("paper", "IndexIVFVLQ", (1, 4), faiss.METRIC_L2, "paper"),
    ],
)
def test_version_1(read, name, kind, code, metric, kernel, assert_exact):
    with np.load(GOLDEN / "v1-contents.npz") as contents:
        ids, vectors = contents[f"{name}-ids"], contents[f"{name}-vectors"]
        queries = contents["queries"]
    index = read(GOLDEN / f"v1-{name}.index")
    vlq = inner(index)
    assert (type(index).__name__, index.ntotal, index.metric_type) == (kind, 150, metric)
    assert (vlq.nlist, vlq.nedge, (vlq.m, vlq.nbits)) == (5, 2, code)
    assert (vlq.nprobe, vlq.alpha, vlq.encode_beam, vlq.kernel) == (3, 0.5, 2, kernel)
    np.testing.assert_allclose(index.reconstruct_batch(ids), vectors, atol=1e-4)
    vlq.nprobe, vlq.alpha, vlq.kernel = 5, 1, "bias"  # which reads the stored biases
    assert_exact(index.search(queries, 150), queries, vectors, ids, metric)


def merged_shards(_):
    index = faiss_vlq.merge_shards(GOLDEN / "v1-shards")
    index.nprobe = 3
    return index


@pytest.mark.parametrize("read", [lambda path: pickle.loads(path.read_bytes()), merged_shards])
def test_a_pickle_and_shards_of_version_1_give_the_results_that_they_gave(read):
    index = read(GOLDEN / "v1.pickle")
    with np.load(GOLDEN / "v1-build.npz") as build:
        for each in index, pickle.loads(pickle.dumps(index)):
            assert each.coarse_search == "exact"
            distances, ids = each.search(build["queries"], 5)
            np.testing.assert_array_equal(ids, build["ids"])
            np.testing.assert_allclose(distances, build["distances"], atol=1e-5)
            np.testing.assert_allclose(each.reconstruct_n(), build["vectors"], atol=1e-5)


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    shutil.copy(GOLDEN / "v1.index.checkpoint", tmp_path)
    index = Checkpoint(tmp_path / "v1.index", ["0123456789abcdef"], Progress(False)).resume()
    with np.load(GOLDEN / "v1-build.npz") as build:
        np.testing.assert_allclose(index.reconstruct_n(), build["vectors"][:250], atol=1e-5)


@pytest.mark.parametrize("read", [faiss.read_index, mapped, unpickled])
@pytest.mark.parametrize(
    ("name", "metric", "settings"),
    [
        ("l2", faiss.METRIC_L2, (3, 0.25, True, "fast")),
        ("ip", faiss.METRIC_INNER_PRODUCT, (6, 0.5, False, "exact")),  # a rotation of low rank
    ],
)
def test_version_2(read, name, metric, settings, assert_exact):
    with np.load(GOLDEN / "v2-contents.npz") as contents:
        vectors, queries = contents[name], contents["queries"]
    index = read(GOLDEN / f"v2-{name}.index")
    floor = index._settings["alpha_is_floor"]
    assert (index.sq_bits, index.alpha, floor, index.coarse_search) == settings
    assert (index.nprobe, index.k_factor, index.quantizer.ntotal) == (3, 20, 5)
    assert index._settings["k_factor_is_cap"] and index.target_recall == 0
    np.testing.assert_allclose(index.reconstruct_n(), vectors, atol=1e-4)
    index.nprobe = 5
    assert_exact(index.search(queries, 150), queries, vectors, metric=metric)


@pytest.mark.parametrize("read", [faiss.read_index, mapped, unpickled])
@pytest.mark.parametrize(
    ("name", "table_sizes", "k_factor_is_cap"),
    [("lengths", (5, 0), False), ("queries", (0, 256), True)],
)
def test_version_3(read, name, table_sizes, k_factor_is_cap, assert_exact):
    """Both have links, and some vectors with the plain second code."""
    with np.load(GOLDEN / "v3-contents.npz") as contents:
        vectors, centroids = contents[f"{name}-vectors"], contents[f"{name}-centroids"]
        queries = contents["queries"]
    index = read(GOLDEN / f"v3-{name}.index")
    tables = index._model.tables
    assert (tables.cell_lengths.size, tables.query_map.size) == table_sizes
    assert tables.has_plain_second_code and tables.usual_error > 0
    assert (index.target_recall, index.link_breadth, index._link_count) == (0.85, 7, 3)
    assert (index.k_factor, index._settings["k_factor_is_cap"]) == (64, k_factor_is_cap)
    np.testing.assert_array_equal(index.quantizer.reconstruct_n(), centroids)
    np.testing.assert_allclose(index.reconstruct_n(), vectors, atol=1e-4)

    index.nprobe, index.alpha = 1, 0.5
    along_links = index.search(queries, 20)[0].sum()
    index.link_breadth = 0
    assert along_links > index.search(queries, 20)[0].sum()
    index.nprobe, index.alpha = 5, 1
    assert_exact(index.search(queries, 150), queries, vectors, metric=faiss.METRIC_INNER_PRODUCT)


@pytest.mark.parametrize("read", [faiss.read_index, mapped, unpickled])
@pytest.mark.parametrize(("name", "gains"), [("additive", 5), ("compact", 0)])
def test_version_4(read, name, gains, assert_exact):
    with np.load(GOLDEN / "v4-contents.npz") as contents:
        vectors, queries = contents[name], contents["queries"]
    index = read(GOLDEN / f"v4-{name}.index")
    assert index._model.tables.compact and index._model.tables.gains.size == gains
    np.testing.assert_allclose(index.reconstruct_n(), vectors, atol=1e-4)
    index.nprobe, index.alpha = 5, 1
    assert_exact(index.search(queries, 60), queries, vectors, metric=faiss.METRIC_L2)
