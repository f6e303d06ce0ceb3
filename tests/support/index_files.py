"""Small indexes to save, and a reader and writer of the file's outer layer.

These follow docs/file-format.md and share no code with the package.
"""

import functools
import json
import re
import struct
from pathlib import Path

import faiss
import numpy as np
from xxhash import xxh3_64_hexdigest, xxh3_64_intdigest

import faiss_vlq  # noqa: F401

D = 8
KEY = "IVF6_VLQ3,PQ2x4fs"
PIECE = 2**20


def vectors(n, seed=0):
    return np.random.default_rng(seed).standard_normal((n, D), np.float32)


def inner(index):
    return faiss.downcast_index(faiss.extract_index_ivf(index))


@functools.cache
def _trained(key, metric):
    index = faiss.index_factory(D, key, metric)
    inner(index).train_rounds = 1
    index.train(vectors(600))
    return index


def build(key=KEY, n=200, metric=faiss.METRIC_L2):
    index = faiss.clone_index(_trained(key, metric))
    if key.startswith("IDMap"):
        index.add_with_ids(vectors(n, 1), np.arange(n) * 2**33 + 5)
    else:
        index.add(vectors(n, 1))
    return index


def to_bytes(index):
    return faiss.serialize_index(index).tobytes()


def from_bytes(data):
    return faiss.deserialize_index(np.frombuffer(data, np.uint8))


def assert_same(index, other):
    assert type(faiss.downcast_index(index)) is type(other)
    assert (index.d, index.ntotal, index.metric_type) == (other.d, other.ntotal, other.metric_type)
    queries = vectors(20, 2)
    np.testing.assert_equal(index.search(queries, 10), other.search(queries, 10))
    assert to_bytes(index) == to_bytes(other)


class PeakMemory:
    """How far the process's resident memory rose during a block, in bytes."""

    def __enter__(self):
        Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
        self._before = self._peak()
        return self

    def __exit__(self, *_):
        self.growth = self._peak() - self._before

    @staticmethod
    def _peak():
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def unpack(data):
    """A file's tree of indexes, and its sections as [name, bytes] pairs."""
    position = 40 + struct.unpack_from("<Q", data, 8)[0]
    header = json.loads(data[40:position])
    sections = []
    for section in header["sections"]:
        sections.append([section["name"], data[position : position + section["bytes"]]])
        position += section["bytes"]
    assert position == len(data)
    return header["index"], sections


def pack(tree, sections, version=4):
    """The inverse of `unpack`, with all sizes and checksums made right."""
    table = [
        {
            "bytes": len(body),
            "checksums": "".join(
                xxh3_64_hexdigest(body[start : start + PIECE])
                for start in range(0, len(body), PIECE)
            ),
            "name": name,
        }
        for name, body in sections
    ]
    header = json.dumps({"index": tree, "sections": table}).encode()
    return seal(header, b"".join(body for _, body in sections), version)


def seal(header, body, version=4, header_bytes=None, file_bytes=None):
    sizes = header_bytes or len(header), file_bytes or 40 + len(header) + len(body)
    start = struct.pack("<4sIQQQ", b"VLQi", version, *sizes, xxh3_64_intdigest(header))
    return start + struct.pack("<Q", xxh3_64_intdigest(start)) + header + body
