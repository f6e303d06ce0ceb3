"""IndexIVF's ways to change and read what it holds. `ivf` is also stock IVFPQ."""

import faiss
import numpy as np
import pytest
from faiss import swig_ptr
from faiss.contrib.inspect_tools import get_invlist
from numpy.testing import assert_allclose, assert_array_equal

ARRAY, HASHTABLE = faiss.DirectMap.Array, faiss.DirectMap.Hashtable


def contents(index):
    """Each id's cell and code."""
    lists = [get_invlist(index.invlists, cell) for cell in range(index.nlist)]
    assert sum(len(ids) for ids, _ in lists) == index.ntotal
    return {
        int(id): bytes([cell, *code])
        for cell, (ids, codes) in enumerate(lists)
        for id, code in zip(ids, codes, strict=True)
    }


def decoded(index, x):
    return index.sa_decode(index.sa_encode(x))


def test_the_lists_hold_the_standalone_codes(ivf, new_ivf, xb):
    codes = ivf.sa_encode(xb)
    assert codes.shape[1] == ivf.sa_code_size() == ivf.coarse_code_size() + ivf.code_size
    assert contents(ivf) == dict(enumerate(map(bytes, codes)))
    assert ivf.invlists.compute_ntotal() == len(xb) and ivf.invlists.imbalance_factor() >= 1
    assert ivf.get_CodePacker().code_size == ivf.code_size
    assert_allclose(ivf.sa_decode(codes), ivf.reconstruct_n(), atol=1e-5)
    assert ((ivf.reconstruct_n() - xb) ** 2).sum() < 0.1 * ((xb - xb.mean(axis=0)) ** 2).sum()

    other = new_ivf()
    other.add_sa_codes(codes[:500])
    ids = np.arange(500, len(xb))
    other.add_sa_codes(codes[500:], ids)
    assert contents(other) == contents(ivf)


def test_encode_and_decode_vectors(ivf, xb):
    cells, codes = ivf.quantizer.assign(xb, 1), np.empty((len(xb), ivf.code_size), np.uint8)
    ivf.encode_vectors(len(xb), swig_ptr(xb), swig_ptr(cells), swig_ptr(codes))
    assert_array_equal(codes, ivf.sa_encode(xb)[:, 1:])
    vectors = np.empty_like(xb)
    if hasattr(faiss.IndexIVF, "decode_vectors"):
        ivf.decode_vectors(len(xb), swig_ptr(codes), swig_ptr(cells), swig_ptr(vectors))
        assert_allclose(vectors, ivf.reconstruct_n(), atol=1e-5)
    ivf.reconstruct_from_offset(2, 5, swig_ptr(vectors[0]))
    assert_allclose(vectors[0], ivf.reconstruct_n()[ivf.invlists.get_single_id(2, 5)], atol=1e-5)


@pytest.mark.parametrize("column", [0, 1])
def test_impossible_codes_are_refused(vlq, xb, column):
    codes = vlq.sa_encode(xb)
    codes[7, column] = 200
    for call in (vlq.sa_decode, vlq.add_sa_codes):
        with pytest.raises(RuntimeError, match=r"\b7\b"):
            call(codes)
    assert vlq.ntotal == len(xb)


def test_small_adds_and_reset(ivf, xb):
    whole = contents(ivf)
    ivf.reset()
    assert ivf.is_trained and contents(ivf) == {} and ivf.check_ids_sorted()
    for part in np.array_split(xb, 300):
        ivf.add(part)
    assert contents(ivf) == whole


@pytest.mark.parametrize("first_id", [0, 2**40])
@pytest.mark.parametrize("source", ["add", "clone", "read", "merge"])
def test_cells_that_share_huge_pages_change_one_by_one(source, first_id, new_vlq, xb):
    """Over 2 MB that come at once share an allocation; the same in small adds do not."""
    shared, apart = new_vlq(), new_vlq()
    codes = np.tile(shared.sa_encode(xb), (100, 1))
    ids = first_id + np.arange(len(codes))
    for rows in np.array_split(np.arange(len(codes)), 20):
        apart.add_sa_codes(codes[rows], ids[rows])
    if source == "add":
        shared.add_sa_codes(codes, ids)
    elif source == "clone":
        shared = faiss.clone_index(apart)
    elif source == "read":
        shared = faiss.deserialize_index(faiss.serialize_index(apart))
    else:
        shared.merge_from(faiss.clone_index(apart), 0)

    cells = codes[:, 0]
    doomed = ids[(cells == 7) | (cells == 8) & (ids % 2 == 0)]
    for change in (
        lambda index: None,
        lambda index: index.add_sa_codes(codes[cells == 3][:5], ids[-1] + np.arange(1, 6)),
        lambda index: index.remove_ids(doomed),
    ):
        change(shared), change(apart)
        for cell in range(apart.nlist):
            for pair in zip(*(get_invlist(i.invlists, cell) for i in (shared, apart)), strict=True):
                assert_array_equal(*pair)
        assert shared._allocated_bytes() == apart._allocated_bytes() > 2**21
    assert shared.ntotal == len(codes) + 5 - len(doomed)


def test_wide_ids_and_remove(new_ivf, xb, xq, assert_exact):
    index, ids = new_ivf(), np.arange(len(xb)) * 2**33
    index.add_with_ids(xb, ids)
    assert index.remove_ids(ids[::2]) == 1000
    assert index.remove_ids(ids[::2]) == 0
    assert index.remove_ids(faiss.IDSelectorRange(0, int(ids[200]))) == 100
    assert_exact(index.search(xq, 5), xq, decoded(index, xb[201::2]), ids=ids[201::2])


@pytest.mark.parametrize("kind", [ARRAY, HASHTABLE])
def test_direct_maps(new_ivf, kind, xb, xq):
    index = new_ivf()
    index.add(xb[:700])
    index.set_direct_map_type(kind)
    index.add_with_ids(xb[700:], np.arange(700, 2000)) if kind == HASHTABLE else index.add(xb[700:])
    index.update_vectors(np.arange(40) * 3, xq)
    xb[:120:3] = xq
    kept = np.arange(len(xb))
    if kind == HASHTABLE:
        assert index.remove_ids(kept[1::4]) == 500
        kept = np.delete(kept, np.s_[1::4])
        with pytest.raises(RuntimeError):
            index.reconstruct(1)
    else:
        for refused in (
            lambda: index.remove_ids(kept[:1]),
            lambda: index.add_with_ids(xq, kept[:40]),
        ):
            with pytest.raises(RuntimeError, match=r"direct.map"):
                refused()

    expected = decoded(index, xb)
    assert_allclose([index.reconstruct(int(id)) for id in kept], expected[kept], atol=1e-5)
    assert_allclose(index.reconstruct_batch(kept[::-1]), expected[kept[::-1]], atol=1e-5)
    direct_map = index.direct_map
    assert direct_map.type == kind and index.ntotal == len(kept)
    for id in kept.tolist():
        place = direct_map.get(id)
        assert index.invlists.get_single_id(place >> 32, place & 0xFFFFFFFF) == id
    index.make_direct_map(False)
    assert index.direct_map.no()


def test_a_refused_direct_map_changes_nothing(new_vlq, xb):
    index = new_vlq()
    index.add_with_ids(xb, np.arange(len(xb)) + 5)
    index.set_direct_map_type(HASHTABLE)
    with pytest.raises(RuntimeError, match="Hashtable"):
        index.make_direct_map()
    assert index.direct_map.type == HASHTABLE
    assert index.remove_ids(faiss.IDSelectorRange(0, 10)) == 5
    assert_array_equal(index.reconstruct(10), decoded(index, xb[5:6])[0])


def test_repeated_ids_all_go(new_vlq, xb):
    index = new_vlq()
    index.set_direct_map_type(HASHTABLE)
    index.add_with_ids(xb, np.arange(len(xb)) % 10)
    assert index.remove_ids(np.array([3])) == 200


def test_reconstructing_needs_no_direct_map(vlq, xb):
    expected = decoded(vlq, xb)
    assert_array_equal(vlq.reconstruct(77), expected[77])
    assert_array_equal(vlq.reconstruct_batch([9, 3, 9]), expected[[9, 3, 9]])
    ids, residuals = np.arange(len(xb)), np.empty_like(xb)
    vlq.compute_residual_n(len(xb), swig_ptr(xb), swig_ptr(residuals), swig_ptr(ids))
    assert_array_equal(residuals, xb - expected)
    computer = vlq.get_distance_computer()
    computer.set_query(swig_ptr(xb[0]))
    assert computer(5) == pytest.approx(((xb[0] - expected[5]) ** 2).sum())

    vlq.remove_ids(np.array([5]))
    before = contents(vlq)
    for call in (
        lambda: vlq.reconstruct(5),
        lambda: vlq.reconstruct_n(0, 10),
        lambda: vlq.reconstruct_batch([4, 5]),
        lambda: vlq.update_vectors(np.array([4, 5]), xb[:2]),
        lambda: vlq.compute_residual_n(len(xb), swig_ptr(xb), swig_ptr(residuals), swig_ptr(ids)),
    ):
        with pytest.raises(RuntimeError, match="id 5 is not in the index"):
            call()
    assert contents(vlq) == before


def test_renumbered_ids_are_those_of_a_flat_index(vlq, new_vlq, xb, xq):
    vlq.renumber_ids = True
    vlq.make_direct_map()
    other, flat = new_vlq(), faiss.IndexFlatL2(vlq.d)
    other.add(xq)
    flat.add(decoded(vlq, xb))
    for index in (vlq, flat):
        index.remove_ids(np.arange(0, 1000, 3))
        index.remove_ids(faiss.IDSelectorRange(5, 50))
    vlq.merge_from(other)
    flat.add(decoded(vlq, xq))
    assert_array_equal(vlq.reconstruct_n(), flat.reconstruct_n())
    assert_array_equal(vlq.reconstruct(1600), flat.reconstruct(1600))
    with pytest.raises(RuntimeError, match="renumber_ids"):
        vlq.add_with_ids(xq, np.arange(len(xq)))


@pytest.mark.parametrize(
    "merge", [lambda a, b: a.merge_from(b, a.ntotal), lambda a, b: faiss.merge_into(a, b, True)]
)
def test_merge(ivf, new_ivf, merge, xb):
    first, second = new_ivf(), new_ivf()
    first.add(xb[:1200])
    second.add(xb[1200:])
    first.check_compatible_for_merge(second)
    merge(first, second)
    assert contents(first) == contents(ivf) and contents(second) == {}


@pytest.mark.parametrize(
    ("kind", "bounds"),
    [
        ("ID_RANGE", [(0, 1000), (1000, 2000)]),
        ("ID_MOD", [(2, 0), (2, 1)]),
        ("ELEMENT_RANGE", [(0, 1000), (1000, 2000)]),
        ("INVLIST_FRACTION", [(2, 0), (2, 1)]),
        ("INVLIST", [(0, 8), (8, 16)]),
    ],
)
def test_subsets_cover_the_index(vlq, new_vlq, kind, bounds):
    parts = [new_vlq(), new_vlq()]
    for part, (a1, a2) in zip(parts, bounds, strict=True):
        vlq.copy_subset_to(part, getattr(faiss.InvertedLists, f"SUBSET_TYPE_{kind}"), a1, a2)
        assert 600 < part.ntotal < 1400
    parts[0].merge_from(parts[1])
    assert contents(parts[0]) == contents(vlq)


def test_lists_that_are_disowned_outlive_the_index(new_vlq, xb):
    index = new_vlq()
    index.add(xb)
    lists, index.own_invlists = index.invlists, False
    lists.this.acquire()
    del index
    assert lists.compute_ntotal() == len(xb)


def test_the_lists_cannot_be_changed_or_replaced(vlq):
    before, lists, plain = contents(vlq), vlq.invlists, faiss.ArrayInvertedLists(16, vlq.code_size)
    code = np.zeros(vlq.code_size, np.uint8)
    for call in (
        lambda: lists.add_entry(0, 1, swig_ptr(code)),
        lambda: lists.update_entry(0, 0, 1, swig_ptr(code)),
        lambda: lists.reset(),
        lambda: lists.merge_from(plain, 0),
        lambda: plain.merge_from(lists, 0),
        lambda: vlq.direct_map.remove_ids(faiss.IDSelectorAll(), lists),
        lambda: vlq.replace_invlists(plain),
        lambda: setattr(vlq, "invlists", plain),
    ):
        with pytest.raises(RuntimeError, match="not supported"):
            call()
    for call in (lambda: lists.list_size(16), lambda: lists.get_single_id(0, 10**6)):
        with pytest.raises(RuntimeError, match="list"):
            call()
    assert contents(vlq) == before


@pytest.mark.parametrize("kind", [faiss.DirectMap.Array, faiss.DirectMap.Hashtable])
def test_a_direct_map_finds_more_ids_than_there_are_cells(vlq, xb, kind):
    vlq.set_direct_map_type(kind)
    vlq.add(xb[:300])  # which leaves the map's positions stale
    everything = vlq.reconstruct_n(0, vlq.ntotal)
    ids = np.random.default_rng(0).integers(vlq.ntotal, size=250)
    np.testing.assert_array_equal(vlq.reconstruct_batch(ids), everything[ids])
    with pytest.raises(RuntimeError, match="id 9999 is not in the index"):
        vlq.reconstruct_batch(np.append(ids, 9999))
