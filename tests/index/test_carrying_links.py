"""make_links, and the links' way through whatever copies vectors."""

import pickle

import faiss
import numpy as np
import pytest
from faiss.contrib.ivf_tools import permute_invlists

from faiss_vlq import SearchParametersIVFVLQ, build_index, file_info


@pytest.fixture
def linked(vlq):
    vlq.make_links(6)
    vlq.nprobe = 1
    return vlq


def found(index, xq, **params):
    return index.search(xq, 10, params=SearchParametersIVFVLQ(nprobe=1, **params))[1]


def test_links_are_followed_until_they_are_dropped(linked, xq):
    without = found(linked, xq, link_breadth=0)
    assert (found(linked, xq) != without).any()
    linked.make_links(0)
    assert linked._link_count == 0
    np.testing.assert_array_equal(found(linked, xq), without)


def by_subsets(index, new_vlq):
    copy = new_vlq()
    for part in range(2):
        index.copy_subset_to(copy, faiss.InvertedLists.SUBSET_TYPE_ID_MOD, 2, part)
    return copy


def by_merging(index, new_vlq):
    copy = new_vlq()
    copy.merge_from(faiss.clone_index(index))
    return copy


def by_permuting(index, _):
    copy = faiss.clone_index(index)
    order = np.random.default_rng(0).permutation(index.nlist)
    permute_invlists(copy, order)
    return copy


def by_pickling(index, _):
    return pickle.loads(pickle.dumps(index))


@pytest.mark.parametrize("copied", [by_subsets, by_merging, by_permuting, by_pickling])
def test_a_copy_follows_the_same_links(linked, new_vlq, xq, copied):
    copy = copied(linked, new_vlq)
    assert copy._link_count == 6
    np.testing.assert_array_equal(found(copy, xq), found(linked, xq))


def test_make_links_refuses_what_it_cannot_do(vlq, tmp_path):
    for n in -1, 256, 1.5:
        with pytest.raises(ValueError, match="from 0 to 255"):
            vlq.make_links(n)
    with pytest.raises(RuntimeError, match="not trained"):
        faiss.index_factory(8, "IVF4_VLQ2,PQ2").make_links(4)
    faiss.write_index(vlq, path := str(tmp_path / "x"))
    with pytest.raises(RuntimeError, match="read-only"):
        faiss.read_index(path, faiss.IO_FLAG_MMAP).make_links(4)


def test_make_links_reports_only_if_verbose(vlq, capfd):
    vlq.make_links(2)
    assert not capfd.readouterr().err
    vlq.verbose = True
    vlq.make_links(4)
    assert "linked 2000 of 2000 vectors" in capfd.readouterr().err


def test_build_makes_links_and_info_shows_them(tmp_path, xb):
    build_index(xb, tmp_path / "x", factory="IVF16_VLQ4,PQ8x4fs", metric="cosine", links=5)
    assert file_info(tmp_path / "x")["links"] == 5
    with pytest.raises(ValueError, match="only a VLQ index can have links"):
        build_index(xb, tmp_path / "x", factory="IVF16,Flat", links=5)
