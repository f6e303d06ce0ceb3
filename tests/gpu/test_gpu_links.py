"""A GPU index follows no links, but brings them back to the CPU as the CPU would have kept them.

Under inner product no bias is rounded on the way, so the two indexes' files are the same.
"""

import faiss
import numpy as np
import pytest
from gpus import IP, assert_same_results, cpu_index, needs_gpu, on_gpu, on_two_gpus, vectors

from faiss_vlq import SearchParametersIVFVLQ as Parameters

pytestmark = needs_gpu


def linked(n=500, links=5):
    cpu = cpu_index(n, IP, nlist=50, sq_bits=2)
    cpu.make_links(links)
    assert cpu._link_count == links
    return cpu


def assert_same_file(gpu, cpu):
    files = [faiss.serialize_index(each).tobytes() for each in (faiss.index_gpu_to_cpu(gpu), cpu)]
    assert files[0] == files[1]


def test_links_stay_with_their_vectors():
    cpu = linked()
    gpu = on_gpu(cpu)
    assert_same_file(gpu, cpu)
    for seed, n in enumerate([1, 300, 5, 40], start=1):
        codes = cpu.sa_encode(vectors(n, seed=seed))
        for index in gpu, cpu:
            index.remove_ids(np.arange(seed, 900, 7))
            index.add_sa_codes(codes, 1000 * seed + np.arange(n))
        assert_same_file(gpu, cpu)
    gpu.reclaimMemory()
    assert_same_file(gpu, cpu)


@pytest.mark.parametrize(("own", "theirs"), [(0, 3), (2, 6), (6, 2)])
def test_a_merge_keeps_the_links_of_both(own, theirs):
    cpu = linked(200, own)
    gpu = on_gpu(cpu)
    for index in gpu, cpu:
        index.merge_from(linked(300, theirs), 200)
    assert_same_file(gpu, cpu)


def test_shards_bring_their_links_back():
    cpu = linked()
    assert_same_file(on_two_gpus(cpu, shard=True, shard_type=4), cpu)


def test_a_search_ignores_them():
    cpu, queries = linked(), vectors(4, seed=2)
    found = on_gpu(cpu).search(queries, 5)
    assert_same_results(found, cpu.search(queries, 5, params=Parameters(link_breadth=0)))
