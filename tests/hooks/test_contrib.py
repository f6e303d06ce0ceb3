"""The helpers in faiss.contrib that take an index. `ivf` is also stock IVFPQ."""

import faiss
import numpy as np
import pytest
from faiss.contrib import (
    big_batch_search,
    client_server,
    clustering,
    exhaustive_search,
    factory_tools,
    inspect_tools,
    ivf_tools,
    ondisk,
)
from numpy.testing import assert_allclose, assert_array_equal


def test_preassigned(ivf, new_ivf, xb, xq):
    index, cells = new_ivf(), ivf.quantizer.assign(xb, 1).ravel()
    ivf_tools.add_preassigned(index, xb, cells, np.arange(len(xb)))
    assert_array_equal(inspect_tools.get_invlist_sizes(index.invlists), np.bincount(cells))
    index.nprobe = ivf.nprobe = 3
    cell_distances, probes = ivf.quantizer.search(xq, 3)
    found = ivf_tools.search_preassigned(index, xq, 5, probes, cell_distances)
    assert_array_equal(found[1], ivf.search(xq, 5)[1])
    found = ivf_tools.range_search_preassigned(index, xq, 9.0, probes, cell_distances)
    assert_array_equal(found[0], ivf.range_search(xq, 9.0)[0])


def test_any_cell_will_do(new_vlq, xb, xq, assert_exact):
    index, cells = new_vlq(), np.arange(len(xb)) % 16
    ivf_tools.add_preassigned(index, xb, cells)
    index.nprobe = 1
    found = ivf_tools.search_preassigned(index, xq, 5, np.full((len(xq), 1), 7))
    assert_exact(found, xq, index.reconstruct_n()[7::16], ids=range(7, len(xb), 16))
    with pytest.raises(RuntimeError, match="16"):
        ivf_tools.add_preassigned(index, xb, cells + 1)


def test_replace_ivf_quantizer(ivf, xq):
    ivf.nprobe = 4
    expected = ivf.search(xq, 5)[1]
    ivf_tools.replace_ivf_quantizer(ivf, faiss.IndexHNSWFlat(32, 16))
    faiss.cvar.hnsw_stats.reset()
    assert_array_equal(ivf.search(xq, 5)[1], expected)
    assert faiss.cvar.hnsw_stats.ndis > 0


def test_sort_invlists_by_size(vlq, xb, xq):
    vlq.nprobe, vlq.alpha = 4, 0.5
    expected = vlq.search(xq, 5)
    ivf_tools.sort_invlists_by_size(vlq)
    sizes = inspect_tools.get_invlist_sizes(vlq.invlists)
    assert list(sizes) == sorted(sizes) == list(np.bincount(vlq.quantizer.assign(xb, 1).ravel()))
    assert_allclose(vlq.search(xq, 5), expected, rtol=1e-5)


def test_range_search_max_results(ivf, xq):
    queries = exhaustive_search.exponential_query_iterator(xq, 8)
    radius, limits, distances, _ = exhaustive_search.range_search_max_results(
        ivf, queries, 1e9, max_results=400, min_results=200
    )
    assert 190 <= limits[-1] <= 400 and distances.max() <= radius


def test_two_level_training(xt, xb):
    index = faiss.index_factory(32, "PCA16,IVF16_VLQ4,PQ16x4fs")
    clustering.train_ivf_index_with_2level(index, xt)
    index.add(xb)
    assert (index.search(xb[:100], 1)[1][:, 0] == np.arange(100)).mean() > 0.9


def test_search_server(ivf, xq):
    server = client_server.SearchServer.__new__(client_server.SearchServer)  # without a socket
    server.index, server.index_ivf = ivf, faiss.extract_index_ivf(ivf)
    server.set_nprobe(2)
    assert (ivf.nprobe, server.get_ntotal()) == (2, 2000)
    assert_array_equal(server.search(xq, 5), ivf.search(xq, 5))


@pytest.mark.parametrize(
    ("key", "code_size"),
    [
        ("IVF16_VLQ4,PQ8", 10),
        ("IVF16_HNSW8_VLQ4,PQ8x4fs", 6),
        ("OPQ8_16,IVF16_VLQ4,PQ8,Refine(SQ8)", 42),
        ("IVF16,PQ8x8", 8),
    ],
)
def test_factory_tools(key, code_size):
    index = faiss.index_factory(32, key)
    assert factory_tools.reverse_index_factory(index) == key
    assert factory_tools.get_code_size(32, key) == code_size


def test_ranges_of_lists(ivf):
    lists = faiss.get_invlist_range(ivf, 2, 4)
    for ours, theirs in zip(
        inspect_tools.get_invlist(lists, 1), inspect_tools.get_invlist(ivf.invlists, 3), strict=True
    ):
        assert_array_equal(ours, theirs)


def test_what_needs_stock_lists_is_refused(vlq, new_vlq, xq, tmp_path):
    with pytest.raises(RuntimeError, match=r"not supported.*IO_FLAG_MMAP"):
        ondisk.merge_ondisk(new_vlq(), [], str(tmp_path / "lists"))
    with pytest.raises(RuntimeError, match="not supported"):
        big_batch_search.big_batch_search(vlq, xq, 5)
    with pytest.raises(RuntimeError, match="ArrayInvertedLists"):
        faiss.SlidingIndexWindow(vlq)
    with pytest.raises(RuntimeError, match="ArrayInvertedLists"):
        faiss.set_invlist_range(vlq, 2, 4, faiss.get_invlist_range(vlq, 2, 4))
    if hasattr(faiss, "shard_ivf_index_centroids"):
        with pytest.raises(RuntimeError, match="not supported"):
            faiss.shard_ivf_index_centroids(vlq, 2, str(tmp_path / "shard%d"))
    assert not list(tmp_path.iterdir()) and vlq.ntotal == 2000
