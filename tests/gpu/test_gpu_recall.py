"""What keeps recall up on the CPU does so on the GPU: each table and rule, and target_recall."""

import faiss
import numpy as np
import pytest
from gpus import (
    IP,
    L2,
    assert_same_results,
    assert_searches_alike,
    both_metrics,
    cpu_index,
    needs_gpu,
    on_gpu,
    on_two_gpus,
    vectors,
)

from faiss_vlq import SearchParametersIVFVLQ as Parameters

pytestmark = needs_gpu

# Without ids on the device, the host writes the results.
either_side = pytest.mark.parametrize("ids_option", [3, 0], ids=["device", "host"])


def test_cells_are_chosen_with_their_lengths():
    lengths = np.random.default_rng(0).uniform(2, 6, 20).astype(np.float32)
    with_lengths, without = cpu_index(metric=IP, cell_lengths=lengths), cpu_index(metric=IP)
    with_lengths.nprobe = without.nprobe = 2
    found = assert_searches_alike(on_gpu(with_lengths), with_lengths)
    assert not np.array_equal(found[1], assert_searches_alike(on_gpu(without), without)[1])


@pytest.mark.parametrize("sq_bits", [0, 4])
def test_a_query_map_serves_searches_and_the_encoder(sq_bits):
    rng = np.random.default_rng(0)
    matrix = rng.uniform(0.2, 1, (16, 1)) * np.linalg.qr(rng.normal(size=(16, 16)))[0]
    maps = {"rotation": matrix, "query_map": np.linalg.inv(matrix).T}
    maps = {name: np.ascontiguousarray(each, np.float32) for name, each in maps.items()}
    cpu = cpu_index(300, IP, sq_bits=sq_bits, parallel_weight=4.0, **maps)
    cpu.encode_beam = 3
    gpu, x = on_gpu(cpu), vectors(40, seed=3)
    D, I = assert_searches_alike(gpu, cpu)
    products = (vectors(6, seed=2) * gpu.reconstruct_batch(I[:, 0])).sum(axis=1)
    np.testing.assert_allclose(D[:, 0], products, rtol=1e-4)
    decoded = [each.sa_decode(each.sa_encode(x)) for each in (gpu, cpu)]
    assert np.isclose(*decoded, atol=1e-3).all(axis=1).sum() >= 38  # rounding may tip a near tie


def test_training_with_queries_on_several_gpus():
    cpu = faiss.index_factory(16, "IVF8_VLQ4,PQ4x4fs+SQ4", IP)
    cpu.train_rounds, cpu.alpha, cpu.nprobe = 1, 1, 8
    gpus, queries = on_two_gpus(cpu, shard=True), vectors(200, seed=4) * np.arange(1, 17)
    for index in gpus, cpu:
        index.train_with_queries(vectors(320), queries.astype(np.float32))
        index.add(vectors(100))
    back = faiss.index_gpu_to_cpu(gpus)
    assert back._model.tables.query_map.shape == (16, 16)
    assert_searches_alike(gpus, back, k=100, n=2)
    errors = [
        ((each.reconstruct_n(0, 100) - vectors(100)) @ queries.T).std() for each in (back, cpu)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.15)


@pytest.mark.parametrize(("metric", "weight"), [(L2, 0), (IP, 3)])
def test_each_vector_takes_the_second_tables_that_it_would_on_the_cpu(metric, weight):
    """The trained tables give the last of their rows no bits."""
    tables = {"sq_bits": 2, "has_plain_second_code": True, "parallel_weight": weight}
    cpu = cpu_index(0, metric, 21, nbits=4, rotated=False, **tables)
    cpu.encode_beam, cpu.nprobe, cpu.alpha = 2, cpu.nlist, 1
    x = vectors(60, 21)
    codes, expected = on_gpu(cpu).sa_encode(x), cpu.sa_encode(x)
    start = cpu.sa_code_size() - cpu._core.shape.second_bytes()
    is_plain = expected[:, start + 3] >= 128
    assert 5 <= is_plain.sum() <= 55
    np.testing.assert_array_equal(codes[:, start + 3] >= 128, is_plain)
    same = np.isclose(cpu.sa_decode(codes), cpu.sa_decode(expected), atol=1e-4).all(axis=1)
    assert same.sum() >= 57  # rounding may tip a level

    cpu.add_sa_codes(codes)
    gpu = on_gpu(cpu)
    assert_searches_alike(gpu, cpu, k=60, n=2)
    near = cpu.sa_decode(codes[is_plain][:2]) + np.float32(0.001)
    assert_same_results(gpu.search(near, 1), cpu.search(near, 1), tolerance=0.01)


@either_side
@both_metrics
def test_the_shortlist_grows_for_vectors_that_share_a_first_code(metric, ids_option):
    cpu = cpu_index(0, metric, sq_bits=4, has_plain_second_code=True)
    codes = cpu.sa_encode(vectors(900))
    start = cpu.sa_code_size() - cpu._core.shape.second_bytes()
    codes[:, :start] = codes[0, :start]
    cpu.add_sa_codes(codes)
    cpu.nprobe, queries = cpu.nlist, vectors(4, seed=2)
    gpu = on_gpu(cpu, indicesOptions=ids_option)
    whole = gpu.search(queries, 900)
    assert whole[1][:, :2].max() >= 128
    np.testing.assert_equal(gpu.search(queries, 2), (whole[0][:, :2], whole[1][:, :2]))
    gpu.k_factor = 64
    assert gpu.search(queries, 2)[1].max() < 128


@pytest.fixture(scope="module")
def clustered():
    """A trained index of synthetic vectors, what it has stored, and queries."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 12))[rng.integers(30, size=6012)] + rng.normal(0, 0.7, (6012, 12))
    x = x.astype(np.float32)
    cpu = faiss.index_factory(12, "IVF128_VLQ4,PQ12x4fs")
    cpu.train_rounds = 0
    cpu.train(x[12:])
    cpu.add(x[12:])
    return cpu, cpu.reconstruct_n(0, cpu.ntotal), x[:12]


FILTERS = {
    "all": lambda stored: np.arange(len(stored)),
    "1%": lambda stored: np.arange(0, len(stored), 100),
    "one far part": lambda stored: np.argsort(stored[:, 0])[:300],
    "fewer than k": lambda stored: np.array([5, 3000]),
}


@pytest.mark.parametrize(
    ("k", "passing"), [(1, "all"), (200, "all"), *((10, name) for name in FILTERS)]
)
def test_a_target_recall_is_met(clustered, k, passing):
    cpu, stored, queries = clustered
    ids = FILTERS[passing](stored)
    selector = None if passing == "all" else faiss.IDSelectorBatch(ids)
    _, found = on_gpu(cpu).search(queries, k, params=Parameters(target_recall=0.9, sel=selector))
    count = min(k, len(ids))
    assert ((found >= 0).sum(axis=1) == count).all()
    truth = ids[faiss.knn(queries, stored[ids], count)[1]]
    assert np.mean([np.isin(*pair).mean() for pair in zip(truth, found, strict=True)]) >= 0.9


def test_the_work_follows_the_target_and_not_the_batch(clustered):
    cpu, _, queries = clustered
    gpu, stats, scanned = on_gpu(cpu), faiss.cvar.indexIVF_stats, []
    for gpu.target_recall in (0.999, 0.5):
        stats.reset()
        D, I = gpu.search(queries, 10)
        scanned.append(stats.ndis / len(queries))
    assert scanned[1] < min(0.7 * scanned[0], cpu.ntotal / 2)
    np.testing.assert_equal(gpu.search(queries[3:5], 10), (D[3:5], I[3:5]))
