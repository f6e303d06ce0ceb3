"""Fuzz the index reader: python tests/support/fuzz_reader.py FIRST_SEED CASES.

Each case changes a valid file and then makes its checksums right, so that the parser is reached.
The file must be refused with a RuntimeError, or give an index that can be used. Sections in
Faiss's own format are only exchanged or cut, as their bytes are Faiss's to check.
"""

import collections
import contextlib
import copy
import itertools
import math
import random
import sys
import tempfile
from pathlib import Path

import faiss
import numpy as np
from index_files import KEY, D, build, from_bytes, pack, to_bytes, unpack, vectors

from faiss_vlq._index.wrapped import vlq_leaves

NUMBERS = [-1, 0, 1, 2, 3, 4, 8, 255, 256, 2**20, 2**30, 2**31, 2**32, 2**63 - 1, 2**64, -(2**63)]
FLOATS = [0.0, -1.0, 0.5, 1e-45, 1e-30, 1e30, 1e300, math.inf, math.nan]
OTHERS = [
    None,
    True,
    False,
    "",
    "paper",
    "faiss",
    "IndexIDMap",
    "IndexRefineFlat",
    "\ud800",
    [],
    {},
]
WORDS = [b"\0", b"\xff", b"\x08", b"\x00\x7c", b"\xff\xff\xff\x7f", b"\0\0\x80\x7f", b"\0\0\0\x58"]


def originals():
    mapped, wide = build(n=90), build(n=90, metric=faiss.METRIC_INNER_PRODUCT)
    mapped.make_direct_map()
    wide.add_with_ids(vectors(2), np.array([2**40, 2**41]))
    wide.set_direct_map_type(faiss.DirectMap.Hashtable)
    keys = "IVF6_VLQ5,PQ3+SQ5", "IVF6_HNSW4_VLQ3,PQ2x4fs", f"IDMap2,PCA4,{KEY}", f"{KEY},RFlat"
    linked = build(n=90)
    linked.make_links(3)
    linked.nprobe, wide.target_recall = 1, 0.9
    indexes = [mapped, wide, linked, faiss.index_factory(D, KEY)]
    indexes += [build(key, n=90) for key in keys]
    return [unpack(to_bytes(index)) for index in indexes]


def places(node):
    """Each (container, key) of a tree."""
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def change_header(rng, tree, donor):
    node, key = rng.choice(list(places(tree)))
    old, chance = node[key], rng.random()
    if chance < 0.05:
        del node[key]
    elif chance < 0.15:
        donor_node, donor_key = rng.choice(list(places(donor)))
        node[key] = copy.deepcopy(rng.choice([donor, donor_node[donor_key]]))
    elif chance < 0.25 or type(old) not in (int, float):
        node[key] = copy.deepcopy(rng.choice(OTHERS))
    else:
        node[key] = rng.choice([old + 1, old - 1, *(NUMBERS if type(old) is int else FLOATS)])


def change_section(rng, sections, donors):
    section = rng.choice(sections)
    name, body, chance = section[0], bytearray(section[1]), rng.random()
    if chance < 0.05:
        sections.remove(section)
    elif chance < 0.15:
        body = body[: rng.randrange(len(body) + 1)] if rng.random() < 0.7 else body + bytes(4)
    elif chance < 0.25 or name.startswith("Faiss") or not body:
        body = rng.choice([other for kind, other in donors if kind == name] or [b""])
    elif chance < 0.35:
        rng.shuffle(body)  # which keeps the total of the region sizes
    else:
        for _ in range(rng.choice([1, 1, 30])):
            word = rng.choice([*WORDS, rng.randbytes(1), rng.randbytes(4)])
            start = rng.randrange(len(body)) // len(word) * len(word)
            body[start : start + len(word)] = word[: len(body) - start]
    section[1] = bytes(body)


def use(index):
    """Any call may refuse, but none may crash."""
    x = np.random.default_rng(0).standard_normal((3, index.d), np.float32)
    for call in (
        lambda: index.search(x, 100),
        lambda: index.range_search(x, 10.0),
        lambda: index.search_and_reconstruct(x, 5),
        lambda: index.reconstruct(5),
        lambda: index.add(x),
        lambda: index.remove_ids(np.arange(4, 9)),
        lambda: faiss.clone_index(index).search(x, 1),
        lambda: to_bytes(index),
    ):
        with contextlib.suppress(RuntimeError):
            call()


def cases(seeds):
    """Each seed, and its file."""
    files = originals()
    donors = list(itertools.chain.from_iterable(sections for _, sections in files))
    for seed in seeds:
        rng = random.Random(seed)
        tree, sections = copy.deepcopy(rng.choice(files))
        for _ in range(rng.choice([1, 1, 2, 3])):
            if sections and rng.random() < 0.5:
                change_section(rng, sections, donors)
            else:
                change_header(rng, tree, rng.choice(files)[0])
        yield seed, pack(tree, sections)


def fuzz(seeds, folder):
    outcomes = collections.Counter()
    for seed, data in cases(seeds):
        (folder / "seed").write_text(str(seed))  # still there after a crash
        try:
            if seed % 3:
                index = from_bytes(data)
            else:
                (folder / "case").unlink(missing_ok=True)
                (folder / "case").write_bytes(data)
                index = faiss.read_index(folder / "case", faiss.IO_FLAG_MMAP)
        except RuntimeError as error:
            assert str(error).startswith("cannot read "), seed
            assert "checksum" not in str(error), seed
            outcomes["refused"] += 1
        else:
            # Mapped ids are unchecked, and Faiss's wrappers would take them for positions.
            for part in [index] if seed % 3 else vlq_leaves(index):
                use(part)
            outcomes["loaded"] += 1
    return outcomes


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory(prefix="fuzz-") as scratch:
        print(f"The seed of the running case is in {scratch}/seed", flush=True)
        print(dict(fuzz(range(first, first + count), Path(scratch))))
