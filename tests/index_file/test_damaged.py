"""A damaged file gets a quick error that names the cause."""

import io
import itertools
import tracemalloc

import faiss
import fuzz_reader
import numpy as np
import pytest
from forgeries import FORGERIES, with_section
from index_files import (
    KEY,
    D,
    PeakMemory,
    build,
    from_bytes,
    inner,
    pack,
    to_bytes,
    unpack,
    vectors,
)

import faiss_vlq


@pytest.fixture(params=["memory", "file", "callback"])
def read(request, tmp_path):
    def from_file(data):
        (tmp_path / "index").write_bytes(data)
        return faiss.read_index(tmp_path / "index")

    def from_callback(data):
        return faiss.read_index(faiss.PyCallbackIOReader(io.BytesIO(data).read))

    return {"memory": from_bytes, "file": from_file, "callback": from_callback}[request.param]


@pytest.fixture(scope="module")
def data():
    return to_bytes(build(f"IDMap,RR8,{KEY}", n=20))


def test_the_documented_layout_is_the_real_one(data):
    assert pack(*unpack(data)) == data


def test_truncation(data, read):
    for size in [*range(4, 50), *range(50, len(data), 23), len(data) - 1]:
        with pytest.raises(RuntimeError, match="truncated"):
            read(data[:size])
    for size in range(4):
        with pytest.raises(RuntimeError, match="read error"):
            read(data[:size])


def test_a_flipped_bit_anywhere(data):
    for position in *range(50), *range(50, len(data), 5), len(data) - 1:
        flipped = bytearray(data)
        flipped[position] ^= 1 << position % 8
        with pytest.raises(RuntimeError, match="not recognized" if position < 4 else "damaged"):
            from_bytes(flipped)


def test_a_newer_version(data, read):
    with pytest.raises(RuntimeError, match=r"format version 5.*upgrade faiss-vlq"):
        read(pack(*unpack(data), version=5))


def test_the_error_names_the_file(data, tmp_path):
    (tmp_path / "cut.index").write_bytes(data[:-1])
    for flags in 0, faiss.IO_FLAG_MMAP:
        with pytest.raises(RuntimeError, match=r"cut\.index: it is truncated"):
            faiss.read_index(tmp_path / "cut.index", flags)


@pytest.mark.parametrize(("forge", "cause"), FORGERIES.values(), ids=FORGERIES)
def test_nonsense_with_right_checksums(read, forge, cause):
    forgery = forge()
    tracemalloc.start()
    try:
        with PeakMemory() as peak, pytest.raises(RuntimeError, match=f"^cannot read .*({cause})"):
            read(forgery)
        assert peak.growth < 2**24  # C++ included
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


def test_damaged_links_do_no_harm(tmp_path):
    """Those of a mapped index are never checked. Here they take all 256 values."""
    index = build(n=20)
    index.make_links(13)
    index.nprobe, index.alpha = 1, 0.5
    tree, sections = unpack(to_bytes(index))
    vectors_section, end = bytearray(sections[-1][1]), 0
    values = itertools.cycle(range(256))
    for cell in range(index.nlist):
        size = index.get_list_size(cell)
        end += size * (index.code_size + 4 + 13)  # a compact record, an id and the links
        vectors_section[end - 13 * size : end] = itertools.islice(values, 13 * size)
    assert end + 32 == len(vectors_section)
    (tmp_path / "index").write_bytes(pack(tree, [*sections[:-1], ["vectors", vectors_section]]))

    mapped = faiss.read_index(tmp_path / "index", faiss.IO_FLAG_MMAP)
    changed = faiss.clone_index(mapped)
    changed.remove_ids(np.array([19]))
    changed.make_links(14)
    queries, unlinked = vectors(50, 3), faiss_vlq.SearchParametersIVFVLQ(link_breadth=0)
    for each in mapped, changed:
        distances, ids = each.search(queries, 1)
        exact = np.square(each.reconstruct_batch(ids[:, 0]) - queries).sum(axis=1)
        np.testing.assert_allclose(distances[:, 0], exact, rtol=2e-3)
        assert (distances <= each.search(queries, 1, params=unlinked)[0] + 1e-3).all()


def test_ids_that_would_lead_a_wrapper_astray_are_refused_before_writing(tmp_path):
    index = build(f"{KEY},RFlat")
    inner(index).add_with_ids(vectors(1), np.array([200]))
    with pytest.raises(RuntimeError, match="not their positions"):
        faiss.write_index(index, tmp_path / "index")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("key", ["Flat", "HNSW4", "NSG8", "PQ2x4fs", "RR8,SQ8"])
def test_a_refining_index_that_lacks_vectors_is_refused(key):
    short = faiss.index_factory(D, key)
    short.train(vectors(700))
    short.add(vectors(199))
    forgery = with_section("Faiss index", to_bytes(short), f"{KEY},Refine(SQ8)")
    with pytest.raises(RuntimeError, match=r"199 vectors .* not their positions"):
        from_bytes(forgery)


def test_fuzzing(tmp_path):
    outcomes = fuzz_reader.fuzz(range(1500), tmp_path)
    assert min(outcomes["loaded"], outcomes["refused"]) > 150
