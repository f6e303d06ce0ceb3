"""Indexes to measure: which stock ones compete, and how any of them is built or cached."""

import math
import os
import re
from pathlib import Path

import faiss

from faiss_vlq._benchmark.dataset import Dataset
from faiss_vlq._jobs.factory_choice import ivf_key

# Faiss's k-means samples 256 vectors a centroid; more than this adds time and little else.
_MOST_TRAINING_VECTORS = 2_000_000


def peer_keys(
    n: int, d: int, code_bytes: int, metric: int = faiss.METRIC_L2
) -> dict[str, list[str]]:
    """By family, the factory strings that may be the best for n vectors of this many PQ bytes.

    Each family comes with and without OPQ, and with sqrt(n) and 4 sqrt(n) cells. `np` only skips
    polysemous training, which does not change a search.
    """
    m = code_bytes
    cells = 2 ** round(math.log2(n) / 2)
    # k-means wants 39 vectors a centroid.
    sizes = (cells, 4 * cells if n >= 4 * 39 * cells else max(cells // 2, 1))
    few, many = map(ivf_key, sizes)
    imi = f"IMI2x{max(1, round(math.log2(n) / 2) - 2)}"
    # OPQ pads d to a multiple of the sub-quantizers. FastScan does best with at most 4 values each.
    opq = f"OPQ{m}" if d % m == 0 else f"OPQ{m}_{m * math.ceil(d / m)}"
    opq4 = f"OPQ{2 * m}_{2 * m * max(1, min(d // (2 * m), 4))}"
    pq, fs = f"PQ{m}np", f"PQ{2 * m}x4fs"

    ivfpq = [f"{few},{pq}", f"{many},{pq}"] if d % m == 0 else [f"{opq},{few},{pq}"]
    fastscan = [f"{few},{fs}", f"{many},{fs}r"] if d % (2 * m) == 0 else []
    multi = [f"{imi},{pq}"] * (d % m == 0) + [f"{opq},{imi},{pq}"]
    # IMI halves the vector, and the code with it, and knows no inner product.
    has_imi = d % 2 == m % 2 == 0 and metric == faiss.METRIC_L2
    return {
        "IVFPQ": [*ivfpq, f"{opq},{many},{pq}"],
        "FastScan": [*fastscan, f"{opq4},{few},{fs}", f"{opq4},{few},{fs}r"],
        "IMI": multi if has_imi else [],
    }


def build_index(data: Dataset, key: str, cache: Path | None = None, **settings: int) -> faiss.Index:
    """Trains and fills `key`, with `settings` such as train_rounds on its IVF index.

    With `cache`, a folder, an index built there before is read instead, and a new one is saved.
    """
    path = None if cache is None else cache / (key + _cache_suffix(data, settings))
    if path and (index := _read_cached(path, data)):
        return index

    index = faiss.index_factory(data.d, key, data.faiss_metric)
    if settings:
        ivf = faiss.downcast_index(faiss.extract_index_ivf(index))
        for name, value in settings.items():
            setattr(ivf, name, value)
    if cache:
        _borrow_opq(index, key, data, cache)
    index.train(data.training_set(_MOST_TRAINING_VECTORS))
    if "_HNSW" in key:  # the default of 16 puts too many vectors in the wrong cell
        faiss.ParameterSpace().set_index_parameter(index, "quantizer_efSearch", 64)
    for batch in data.batches():
        index.add(batch)

    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            faiss.write_index(index, str(unfinished))
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    return index


def stored_bytes(index: faiss.Index) -> int:
    """The size of the index's file."""
    sizes: list[int] = []

    def count(chunk: bytes) -> int:
        sizes.append(len(chunk))
        return len(chunk)

    faiss.write_index(index, faiss.PyCallbackIOWriter(count))
    return sum(sizes)


def _cache_suffix(data: Dataset, settings: dict[str, int]) -> str:
    words = [f"{name}={value}" for name, value in sorted(settings.items())]
    words += [data.metric] * (data.metric != "l2") + re.findall(r"\[:(\d+)\]$", data.name)
    return "".join(f".{word}" for word in words) + f".faiss-{faiss.__version__}"


def _read_cached(path: Path, data: Dataset) -> faiss.Index | None:
    """The index at `path`, unless there is none or it is of other or older data."""
    if not path.exists() or (data.source and data.source.stat().st_mtime > path.stat().st_mtime):
        return None
    index = faiss.read_index(str(path))
    return index if (index.ntotal, index.d) == data.base.shape else None


def _borrow_opq(index: faiss.Index, key: str, data: Dataset, cache: Path) -> None:
    """OPQ takes minutes and does not depend on what follows it, so a cached one will do."""
    prefix = key.partition(",")[0]
    if not prefix.startswith("OPQ"):
        return
    suffix = _cache_suffix(data, {})
    for path in sorted(cache.glob(f"{prefix},*{suffix}")):
        if "." not in path.name.removesuffix(suffix) and (donor := _read_cached(path, data)):
            trained, own = (faiss.downcast_VectorTransform(i.chain.at(0)) for i in (donor, index))
            faiss.copy_array_to_vector(faiss.vector_to_array(trained.A), own.A)
            own.is_trained = own.is_orthonormal = True
            return
