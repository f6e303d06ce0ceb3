"""Checks that an index on a GPU does what it does on the CPU."""

import types
from collections.abc import Iterator
from typing import Any, NamedTuple

import faiss
import numpy as np

from faiss_vlq._index.gpu import get_num_gpus
from faiss_vlq._index.gpu.resources import standard_resources
from faiss_vlq._index.parameters import SearchParametersIVFVLQ
from faiss_vlq._recall import Floats

K = 10
_DISTANCE_TOLERANCE = 0.005  # each side keeps a distance within 0.2%


class Check(NamedTuple):
    name: str
    agreement: float  # from 0 to 1
    # Rounding tips near ties, and the CPU passes over what its estimates rule out.
    needed: float = 0.97

    @property
    def passed(self) -> bool:
        return self.agreement >= self.needed


def gpu_checks(untrained: faiss.Index, base: Floats, queries: Floats) -> Iterator[Check]:
    """For a bare VLQ index, which is left as it is."""
    cpu = faiss.clone_index(untrained)
    cpu.coarse_search, cpu.alpha = "exact", 0.5
    gpu = faiss.index_cpu_to_gpu(standard_resources(), 0, cpu)
    for index in gpu, cpu:
        index.train(base)
    errors = [np.square(each.sa_decode(each.sa_encode(base)) - base).mean() for each in (cpu, gpu)]
    yield Check("train: the same error", float(min(errors) / max(errors)), 0.8)

    cpu = faiss.index_gpu_to_cpu(gpu)
    for index in gpu, cpu:
        index.add(base)
    stored = [each.reconstruct_n(0, len(base)) for each in (gpu, cpu)]
    near = np.square(stored[0] - stored[1]).sum(axis=1) < 0.05 * errors[1] * base.shape[1]
    yield Check("add: the same codes", float(near.mean()))

    cpu = faiss.index_gpu_to_cpu(gpu)
    yield Check("search", _same_results(gpu, cpu, queries))
    selector = faiss.IDSelectorBatch(np.arange(0, len(base), 7))
    filtered = SearchParametersIVFVLQ(sel=selector, alpha=1)
    yield Check("search with a selector", _same_results(gpu, cpu, queries, params=filtered))

    radius = float(np.median(cpu.search(queries, K)[0][:, -1]))
    found, expected = (_pairs(*each.range_search(queries, radius)) for each in (gpu, cpu))
    yield Check("range_search", len(found & expected) / max(len(found | expected), 1))

    devices = [0, 0] if get_num_gpus() == 1 else range(get_num_gpus())
    shards = faiss.index_cpu_to_gpus_list(cpu, types.SimpleNamespace(shard=True), devices)
    yield Check(f"search of {len(devices)} shards", _same_results(shards, cpu, queries))

    for index in gpu, cpu:
        index.remove_ids(selector)
    yield Check("search after remove_ids", _same_results(gpu, cpu, queries))


def _same_results(gpu: faiss.Index, cpu: faiss.Index, queries: Floats, **params: Any) -> float:
    """The share of the CPU's results that the GPU gives too, at the same distance."""
    (D, I), (expected_D, expected_I) = (each.search(queries, K, **params) for each in (gpu, cpu))
    same_id = I[:, :, None] == expected_I[:, None, :]
    near = np.isclose(D[:, :, None], expected_D[:, None, :], _DISTANCE_TOLERANCE, 0)
    return float((same_id & near).any(axis=1).mean())


def _pairs(limits: Any, _: Any, ids: Any) -> set[tuple[int, int]]:
    rows = np.repeat(np.arange(len(limits) - 1), np.diff(limits.astype(np.int64)))
    return set(zip(rows.tolist(), ids.tolist(), strict=True))
