"""Building an index: the constructor, the factory, settings and training."""

import faiss
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from faiss_vlq import IndexIVFVLQ

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT


def quick(key, d=32, metric=L2):
    index = faiss.index_factory(d, key, metric)
    faiss.extract_index_ivf(index).train_rounds = 0
    return index


def test_defaults():
    index = faiss.index_factory(128, "IVF64k_VLQ64,PQ8")
    assert type(index) is IndexIVFVLQ and isinstance(index, faiss.IndexIVF)
    assert (index.d, index.nlist, index.nedge, index.m, index.nbits) == (128, 65536, 64, 8, 8)
    assert (index.nprobe, index.alpha, index.max_codes, index.kernel) == (64, 0.25, 0, "bias")
    assert (index.ntotal, index.is_trained, index.code_size) == (0, False, 10)
    assert index.invlists.nlist == 65536 and index.invlists.list_size(65535) == 0
    assert IndexIVFVLQ(faiss.IndexFlatL2(8), 8, 5, 2, 4).nprobe == 5


@pytest.mark.parametrize(
    ("key", "outer", "d"),
    [
        ("IVF16_VLQ4,PQ8x8np", "IndexIVFVLQ", 32),
        ("IVF16_HNSW8_VLQ4,PQ16x4fs", "IndexIVFVLQ", 32),
        ("IVF16(SQfp16)_VLQ4,PQ16x4fs", "IndexIVFVLQ", 32),
        ("PCA16,IVF16_VLQ4,PQ16x4fs", "IndexPreTransform", 16),
        ("Pad33,L2norm,IVF16_VLQ4,PQ11x4fs", "IndexPreTransform", 33),
        ("IVF16_VLQ4,PQ16x4fs,RFlat", "IndexRefineFlat", 32),
        ("IVF16_VLQ4,PQ16x4fs,Refine(SQ8)", "IndexRefine", 32),
        ("IDMap,IVF16_VLQ4,PQ16x4fs", "IndexIDMap", 32),
        ("IDMap2,RR32,IVF16_VLQ4,PQ16x4fs", "IndexIDMap2", 32),
    ],
)
def test_factory_strings(key, outer, d, xt, xb):
    index = quick(key)
    inner = faiss.extract_index_ivf(index)
    assert (type(index).__name__, type(inner), inner.d) == (outer, IndexIVFVLQ, d)
    index.train(xt)
    assert index.is_trained and inner.is_trained
    index.add_with_ids(xb, np.arange(len(xb))) if "IDMap" in key else index.add(xb)
    assert (index.search(xb[:100], 1)[1][:, 0] == np.arange(100)).mean() > 0.9


def test_factory_converts_only_the_vlq_part():
    index = faiss.index_factory(8, "IVF3,Flat,Refine(IVF5_VLQ2,PQ4)")
    assert type(faiss.downcast_index(index.base_index)) is faiss.IndexIVFFlat
    assert type(faiss.downcast_index(index.refine_index)) is IndexIVFVLQ


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("IVF16_VLQ4,PQ0", "m=0 is out of range"),
        ("IVF16_VLQ4,PQ8+SQ9", "SQ9 is not supported.*1 to 8 bits"),
        ("IVF16_VLQ4,PQ8+SQ0", "SQ0 is not supported"),
        ("IVF16_VLQ16,PQ8", "less than nlist=16.*VLQ15"),
        ("IVF1024_VLQ257,PQ8", "nedge=257.*1 to 256"),
        ("IVF16_VLQ0,PQ8", "nedge=0"),
        ("IVF0_VLQ4,PQ8", "nlist=0"),
        ("IVF99999999999_VLQ4,PQ8", "nlist is 99999999999"),
        ("IVF16_VLQ4,PQ8x6", "use PQ8 for 8 bits, or PQ8x4fs"),
        ("IVF16_VLQ4,PQ8x8fs", "use PQ8 for 8 bits, or PQ8x4fs"),
        ("IVF16_VLQ4,Flat", "the form is IVF<nlist>"),
        ("IVF16,VLQ4,PQ8", "the form is"),
        ("IVF16_vlq4,PQ8", "the form is"),
        ("IVF16_VLQ4", "the form is"),
        ("Nonsense,IVF16_VLQ4,PQ8", "'Nonsense,IVF16_VLQ4,PQ8'.*the form is"),
    ],
)
def test_bad_factory_strings(key, message):
    with pytest.raises(RuntimeError, match=message):
        faiss.index_factory(32, key)


def test_bad_constructor_arguments():
    with pytest.raises(ValueError, match="quantizer has d=8, but the index has d=32"):
        IndexIVFVLQ(faiss.IndexFlatL2(8), 32, 16, 4, 8)
    with pytest.raises(TypeError, match="quantizer must be"):
        IndexIVFVLQ(None, 32, 16, 4, 8)
    with pytest.raises(ValueError, match=r"use faiss\.METRIC_L2 or"):
        faiss.index_factory(32, "IVF16_VLQ4,PQ8", faiss.METRIC_L1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("alpha", value) for value in (0, -1, 1.5, float("nan"), "0.5")],
        *[("nprobe", value) for value in (0, -1, 2.5, float("inf"))],
        ("max_codes", -1),
        ("kernel", "fast"),
        ("train_rounds", -1),
        ("encode_beam", 0),
        ("by_residual", False),
        ("nlist", 99),
        ("d", 99),
        ("metric_type", IP),
    ],
)
def test_bad_settings_change_nothing(new_vlq, name, value):
    index = new_vlq()
    before = getattr(index, name)
    with pytest.raises(ValueError, match=name):
        setattr(index, name, value)
    assert getattr(index, name) == before


def test_settings_take_numpy_numbers_and_reject_typos(vlq):
    vlq.nprobe, vlq.alpha = np.int64(3), np.float32(0.5)
    assert (vlq.nprobe, vlq.alpha) == (3, 0.5)
    if faiss.Index.__setattr__.__name__ == "replacement_setattr":  # Faiss 1.10 takes any name
        with pytest.raises(AttributeError):
            vlq.alpah = 0.5


def test_an_untrained_index_says_so(xb):
    index = quick("IVF16_VLQ4,PQ8")
    for call in (index.add, index.sa_encode, lambda x: index.search(x, 1)):
        with pytest.raises(RuntimeError, match="not trained"):
            call(xb)
    index.reset()


@pytest.mark.parametrize("n", [0, 255])
def test_too_few_training_vectors(xt, n):
    index = quick("IVF16_VLQ4,PQ8")
    with pytest.raises(RuntimeError, match=f"{n} training vectors are too few.*at least 256"):
        index.train(xt[:n])
    assert not index.is_trained and index.quantizer.ntotal == 0


def test_a_trained_quantizer_is_used_and_left_alone(xt, xb):
    quantizer = faiss.IndexFlatL2(32)
    quantizer.add(xt[:16])
    index = IndexIVFVLQ(quantizer, 32, 16, 4, 8, 4)
    assert not index.is_trained
    index.train(xt)
    assert_array_equal(quantizer.reconstruct_n(), xt[:16])
    assert_array_equal(index.sa_encode(xb)[:, 0], quantizer.assign(xb, 1)[:, 0])


def test_a_quantizer_of_the_wrong_size_is_refused(xt):
    quantizer = faiss.IndexFlatL2(32)
    quantizer.add(xt[:5])
    with pytest.raises(RuntimeError, match=r"holds 5 centroids.*nlist=16"):
        IndexIVFVLQ(quantizer, 32, 16, 4, 8).train(xt)
    assert quantizer.ntotal == 5


def test_a_quantizer_that_trains_alone(xt, xb):
    index = IndexIVFVLQ(faiss.MultiIndexQuantizer(32, 2, 2), 32, 16, 4, 16, 4)
    index.quantizer_trains_alone, index.train_rounds = "\1", 0
    index.train(xt)
    index.add(xb)
    assert (index.search(xb[:100], 1)[1][:, 0] == np.arange(100)).mean() > 0.9


def test_training_follows_cp_and_clustering_index(xt):
    def centroids(seed, clustering_index=None):
        index = quick("IVF16_VLQ4,PQ8x4fs")
        index.cp.seed = seed
        if clustering_index:
            index.clustering_index = clustering_index
        index.train(xt)
        return index.quantizer.reconstruct_n()

    assert_array_equal(centroids(1), centroids(1))
    assert not np.allclose(centroids(1), centroids(2))
    with pytest.raises(RuntimeError, match="dimension"):
        centroids(1, faiss.IndexFlatL2(5))


def test_training_again(vlq, xt, xq):
    before = vlq.search(xq, 5)
    with pytest.raises(RuntimeError, match=r"holds 2000 vectors.*reset"):
        vlq.train(xt)
    assert_array_equal(vlq.search(xq, 5), before)
    vlq.reset()
    vlq.train_rounds, old = 0, vlq._model
    vlq.train(xt[:500])
    assert vlq.is_trained and vlq._model != old


def test_the_other_ways_to_train(xt):
    plain, with_queries, half, in_steps = (quick("IVF16_VLQ4,PQ8x4fs") for _ in range(4))
    in_steps.train_q1(len(xt), faiss.swig_ptr(xt), False, L2)
    centroids = in_steps.quantizer.reconstruct_n()
    in_steps.train(xt)
    assert in_steps.is_trained and (in_steps.quantizer.reconstruct_n() == centroids).all()

    xt = xt.astype(np.float16)
    plain.train(xt)
    with_queries.train(xt, xq_train=xt[:10])
    assert with_queries._model == plain._model
    if hasattr(faiss.IndexIVF, "train_q1_ex"):  # the releases whose IVF takes float16
        half.train(xt, numeric_type=faiss.Float16)
        assert half._model == plain._model


@pytest.mark.parametrize("metric", [L2, IP])
def test_hnsw_finds_what_flat_does(metric, xt, xb, xq, assert_exact):
    index = quick("IVF16_HNSW16_VLQ4,PQ8x4fs", metric=metric)
    index.train(xt)
    index.add(xb)
    index.alpha = 1
    assert_exact(index.search(xq, 5), xq, index.reconstruct_n(), metric=metric)
    # Under either metric, a vector belongs in a cell that is near it.
    centroids = index.quantizer.reconstruct_n()
    gaps = ((xb - centroids[index.sa_encode(xb)[:, 0]]) ** 2).sum(axis=1)
    assert_allclose(gaps.mean(), faiss.knn(xb, centroids, 1)[0].mean(), rtol=0.02)
