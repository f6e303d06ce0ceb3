"""Files whose checksums are right and whose contents are not, with the cause that each must get."""

import json

import faiss
from index_files import KEY, D, build, pack, seal, to_bytes, unpack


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
