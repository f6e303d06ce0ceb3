"""Links lead a search to its last neighbours sooner, and are only ever hints."""

import functools
import pickle

import faiss
import numpy as np
import pytest
from embeddings import index_of, share_of_nearest, topical

from faiss_vlq import SearchParametersIVFVLQ
from faiss_vlq._sweep.timing import threads

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT
D, N, LINKS = 32, 10_000, 8
X = topical(N + 200, D, 0, topics=3000)
BASE, QUERIES = X[:N], X[N:]
SHORT = {"nprobe": 4, "alpha": 0.25}
each_metric = pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])


@functools.cache
def _built(metric, links):
    if not links:
        return index_of("IVF128_VLQ16,PQ8x4fs+SQ8", metric, BASE[:5000], BASE)
    index = built(metric, 0)
    index.make_links(links)
    return index


def built(metric=L2, links=LINKS):
    return faiss.clone_index(_built(metric, links))


def search(index, k=10, **settings):
    """The ids, and the vectors that a query scanned."""
    faiss.cvar.indexIVF_stats.reset()
    ids = index.search(QUERIES, k, params=SearchParametersIVFVLQ(**settings))[1]
    return ids, faiss.cvar.indexIVF_stats.ndis / len(QUERIES)


def recall(index, k=10, **settings):
    return share_of_nearest(search(index, k, **settings)[0], QUERIES, BASE, index.metric_type)


@each_metric
def test_a_short_search_finds_more_the_more_links_it_follows(metric):
    none, few, many = (recall(built(metric), link_breadth=n, **SHORT) for n in (0, 4, 32))
    assert none + 0.1 < few < many - 0.05
    assert many > 0.94


@each_metric
@pytest.mark.parametrize("k", [1, 10, 100])
def test_a_target_holds_with_links(metric, k):
    for target in 0.8, 0.95:
        assert recall(built(metric), k, target_recall=target) >= target - 0.02


def test_a_high_target_takes_less_scanning_with_links():
    linked, plain = (search(built(links=n), target_recall=0.95)[1] for n in (LINKS, 0))
    assert linked < 0.8 * plain


def test_without_breadth_or_under_a_filter_or_a_radius_links_change_nothing():
    linked, plain = built(), built(links=0)
    for settings in {"link_breadth": 0}, {"sel": faiss.IDSelectorRange(0, N // 3)}:
        np.testing.assert_equal(
            search(linked, **SHORT, **settings), search(plain, **SHORT, **settings)
        )
    np.testing.assert_equal(linked.range_search(QUERIES, 0.5), plain.range_search(QUERIES, 0.5))
    np.testing.assert_array_equal(linked.reconstruct_n(), plain.reconstruct_n())


def test_dropping_the_links_gives_back_the_same_file():
    index = built()
    index.make_links(0)
    np.testing.assert_array_equal(
        faiss.serialize_index(index), faiss.serialize_index(built(links=0))
    )


def test_links_are_the_same_on_any_number_of_threads():
    index = built(links=0)
    with threads(3):
        index.make_links(LINKS)
        np.testing.assert_equal(search(index, **SHORT), search(built(), **SHORT))
    np.testing.assert_array_equal(faiss.serialize_index(index), faiss.serialize_index(built()))
    params = SearchParametersIVFVLQ(**SHORT)
    alone = [index.search(query, 10, params=params)[1][0] for query in QUERIES[:30, None]]
    np.testing.assert_array_equal(alone, search(index, **SHORT)[0][:30])


def test_copies_and_files_keep_the_links(tmp_path):
    index = built()
    faiss.write_index(index, tmp_path / "index")
    mapped = faiss.read_index(tmp_path / "index", faiss.IO_FLAG_MMAP)
    for copy in mapped, faiss.clone_index(mapped), pickle.loads(pickle.dumps(index)):
        np.testing.assert_equal(search(copy, **SHORT), search(index, **SHORT))


def test_vectors_that_come_later_are_found_and_a_second_call_links_them():
    index, later = built(), built(links=0)
    index.remove_ids(np.arange(N // 3, N))
    later.remove_ids(np.arange(2 * N // 3))
    index.add_with_ids(BASE[N // 3 : 2 * N // 3], np.arange(N // 3, 2 * N // 3))
    index.merge_from(later)
    np.testing.assert_array_equal(index.reconstruct_n(), built().reconstruct_n())
    assert recall(index, target_recall=0.95) >= 0.93
    before = recall(index, **SHORT)
    index.make_links(LINKS)
    assert recall(index, **SHORT) > max(0.93, before + 0.03)
    linked = faiss.serialize_index(index)
    index.make_links(LINKS)
    np.testing.assert_array_equal(faiss.serialize_index(index), linked)


def test_an_index_without_links_takes_in_those_of_another():
    index = built(links=0)
    index.reset()
    index.merge_from(built())
    np.testing.assert_equal(search(index, **SHORT), search(built(), **SHORT))


def test_damaged_links_cost_only_recall(tmp_path):
    """A mapped file is not checked. Its last bytes are a cell's second codes and links."""
    index = built()
    data = faiss.serialize_index(index)
    extra = 8 + D + 2 * LINKS
    last_cell = data[-32 - index.invlists.list_size(index.nlist - 1) * extra : -32].reshape(
        -1, extra
    )
    last_cell[:, -2 * LINKS :] = np.random.default_rng(0).integers(
        256, size=(len(last_cell), 2 * LINKS)
    )
    last_cell[::2, 1 - 2 * LINKS :: 2] %= 8  # and these name some region
    data.tofile(tmp_path / "index")
    mapped = faiss.read_index(tmp_path / "index", faiss.IO_FLAG_MMAP)
    assert search(mapped, **SHORT)[1] != search(index, **SHORT)[1]
    assert recall(mapped, **SHORT) > 0.9


def test_max_codes_caps_a_search_along_links():
    assert search(built(), max_codes=150, **SHORT)[1] <= 150


def test_a_second_call_searches_only_for_the_new_vectors(capfd):
    index = built()
    index.add(QUERIES)
    index.verbose = True
    index.make_links(LINKS)
    assert capfd.readouterr().err == f"linked {len(QUERIES)} of {len(QUERIES)} vectors\n"


def test_shards_follow_their_own_links_and_keep_them_when_merged():
    parts, shards = [built(links=0), built(links=0)], faiss.IndexShards(D, False, False)
    for first, part in enumerate(parts):
        part.remove_ids(np.arange(first, N, 2))
        part.make_links(LINKS)
        shards.add_shard(part)
    assert recall(shards, **SHORT) > recall(shards, link_breadth=0, **SHORT) + 0.2
    parts[0].merge_from(parts[1])
    assert recall(parts[0], **SHORT) > 0.94
