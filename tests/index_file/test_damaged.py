"""A damaged file gets a quick error that names the cause."""

import io
import json
import tracemalloc

import faiss
import fuzz_reader
import numpy as np
import pytest
from index_files import KEY, D, build, from_bytes, inner, pack, seal, to_bytes, unpack, vectors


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
    with pytest.raises(RuntimeError, match=r"format version 4.*upgrade faiss-vlq"):
        read(pack(*unpack(data), version=4))


def test_the_error_names_the_file(data, tmp_path):
    (tmp_path / "cut.index").write_bytes(data[:-1])
    for flags in 0, faiss.IO_FLAG_MMAP:
        with pytest.raises(RuntimeError, match=r"cut\.index: it is truncated"):
            faiss.read_index(tmp_path / "cut.index", flags)


def edited(**values):
    tree, sections = unpack(to_bytes(build()))
    return pack(tree | values, sections)


def with_section(name, body, key=KEY):
    tree, sections = unpack(to_bytes(build(key)))
    bodies = dict(sections) | {name: body}
    return pack(tree, [item for item in bodies.items() if item[1] is not None])


def huge_section():
    section = {"name": "vectors", "bytes": 2**60, "checksums": ""}
    return seal(json.dumps({"index": {}, "sections": [section]}).encode(), b"")


GRAPH, SECOND = "IVF6_HNSW4_VLQ3,PQ2x4fs", f"{KEY}+SQ3"
FORGERIES = {
    "header size": (lambda: seal(b"{}", b"", header_bytes=2**62), "impossible size"),
    "file size": (lambda: seal(b"{}", b"", file_bytes=2**62), "truncated|header has"),
    "section size": (huge_section, "impossible size"),
    "nlist": (lambda: edited(nlist=2**30), "centroids section has a size"),
    "d": (lambda: edited(d=2**20), "mean section has a size"),
    "ntotal": (lambda: edited(ntotal=2**60), "hold 200 vectors, not"),
    "m": (lambda: edited(m=3), "codebooks section has a size"),
    "type": (lambda: edited(nedge="3"), "nedge = '3'"),
    "kind": (lambda: edited(kind="IndexOfTheFuture"), "newer"),
    "not JSON": (lambda: seal(b"\xff{", b""), "JSON"),
    "deep JSON": (lambda: seal(b"[" * 100_000, b""), "JSON"),
    "no section": (lambda: with_section("edges", None), "edges section is missing"),
    "extra section": (lambda: with_section("notes", b"1"), "belongs to no index"),
    "edges": (lambda: with_section("edges", b"\x07\0" * 18), "neighbour"),
    "centroids": (lambda: with_section("centroids", b"\xff" * 6 * D * 2), "centroids"),
    "id widths": (lambda: with_section("id widths", b"\x05" * 6), "4 or 8"),
    "quantizer": (
        lambda: with_section("Faiss index", to_bytes(faiss.IndexFlat(D)), GRAPH),
        "quantizer",
    ),
    "no centroids": (lambda: edited(is_trained=False), "not trained"),
    "width": (lambda: edited(centroid_width=8), "centroid_width = 8"),
    "rank": (lambda: edited(rotation_rank=2**40), "rank"),
    "links": (lambda: edited(links=2**40), "links"),
    "link bytes": (lambda: edited(links=2), "vectors section has a size"),
    "query map": (lambda: edited(query_map=2**62), "query map section"),
    "kernel": (lambda: edited(kernel="quantum"), "kernel = 'quantum'"),
    "target": (lambda: edited(target_recall=2.0), "target_recall"),
    "second order": (lambda: with_section("second order", bytes(4 * D), SECOND), "permutation"),
    "second widths": (lambda: with_section("second widths", b"\x05", SECOND), "add up"),
}


@pytest.mark.parametrize(("forge", "cause"), FORGERIES.values(), ids=FORGERIES)
def test_nonsense_with_right_checksums(read, forge, cause):
    forgery = forge()
    tracemalloc.start()
    try:
        with pytest.raises(RuntimeError, match=f"^cannot read .*({cause})"):
            read(forgery)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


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
