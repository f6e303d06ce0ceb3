"""IO_FLAG_MMAP leaves the vectors in the file."""

import gc
import os
from pathlib import Path

import faiss
import numpy as np
import pytest
from index_files import KEY, assert_same, build, to_bytes, unpack, vectors

from faiss_vlq._faiss.loaded import IO_FLAG_MMAP_IFC


@pytest.fixture
def path(tmp_path):
    faiss.write_index(build(), tmp_path / "index")
    return tmp_path / "index"


def is_mapped(path):
    return str(path.resolve()) in Path("/proc/self/maps").read_text()


@pytest.mark.parametrize("flag", [faiss.IO_FLAG_MMAP, IO_FLAG_MMAP_IFC or faiss.IO_FLAG_MMAP])
@pytest.mark.parametrize("key", [KEY, f"IDMap2,RR8,{KEY}", f"{KEY},RFlat"])
def test_a_mapped_index_is_the_same_and_holds_its_file_until_it_dies(path, key, flag):
    faiss.write_index(build(key), path)
    index = faiss.read_index(path, flag | faiss.IO_FLAG_READ_ONLY)
    gc.collect()
    assert is_mapped(path)
    assert_same(build(key), index)
    del index
    gc.collect()
    assert not is_mapped(path)


def test_the_vectors_are_not_read(path):
    data = path.read_bytes()
    name, body = unpack(data)[1][-1]
    assert name == "vectors"
    path.write_bytes(data[: -len(body)] + bytes(len(body)))
    with pytest.raises(RuntimeError, match="checksum"):
        faiss.read_index(path)
    assert faiss.read_index(path, faiss.IO_FLAG_MMAP).ntotal == 200


def bytes_from_disk(path, action):
    def so_far():
        counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
        return int(counts["read_bytes"])

    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    before = so_far()
    action()
    return so_far() - before


def test_a_search_reads_from_disk_only_the_cells_it_probes(path):
    index = build()
    index.add(vectors(20_000))
    index.nprobe, query = 1, vectors(1)
    faiss.write_index(index, path)
    if not Path("/proc/self/io").exists() or not bytes_from_disk(path, path.read_bytes):
        pytest.skip("reads of this folder are not counted")
    mapped = faiss.read_index(path, faiss.IO_FLAG_MMAP)
    index.search(query, 5)  # so that the code of a search is in memory
    cell = int(index.quantizer.assign(query, 1)[0, 0])
    size = index.invlists.list_size(cell) * (index.code_size + 5)
    assert 0 < bytes_from_disk(path, lambda: mapped.search(query, 5)) < 2 * size


CHANGES = {
    "add": lambda index: index.add(vectors(1)),
    "add_sa_codes": lambda index: index.add_sa_codes(index.sa_encode(vectors(1))),
    "remove_ids": lambda index: index.remove_ids(np.arange(5)),
    "reset": lambda index: index.reset(),
    "merge into": lambda index: index.merge_from(build(), 200),
    "merge out of": lambda index: build().merge_from(index, 200),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_changes_raise_but_a_clone_takes_them(path, change):
    index = faiss.read_index(path, faiss.IO_FLAG_MMAP)
    with pytest.raises(RuntimeError, match="MMAP"):
        change(index)
    assert_same(build(), index)
    clone = faiss.clone_index(index)
    del index
    change(clone)
    assert clone.ntotal != 200


def test_a_direct_map_works(path):
    index = build()
    index.make_direct_map()
    faiss.write_index(index, path)
    mapped = faiss.read_index(path, faiss.IO_FLAG_MMAP)
    np.testing.assert_equal(mapped.reconstruct(77), index.reconstruct(77))


def test_overwriting_the_file_does_not_hurt_its_readers(path):
    readers = []
    for replacement in lambda: readers[-1], lambda: faiss.IndexFlatL2(3), lambda: build(n=1):
        faiss.write_index(build(), path)
        readers.append(faiss.read_index(path, faiss.IO_FLAG_MMAP))
        faiss.write_index(replacement(), path)
        assert path.read_bytes() == to_bytes(replacement())
    path.unlink()
    for reader in readers:
        assert_same(build(), reader)


def test_only_a_file_can_be_mapped(path):
    assert_same(build(), faiss.read_index(faiss.FileIOReader(str(path)), faiss.IO_FLAG_MMAP))
    with pytest.raises(RuntimeError, match="IO_FLAG_MMAP needs a regular file"):
        faiss.deserialize_index(faiss.serialize_index(build()), faiss.IO_FLAG_MMAP)
