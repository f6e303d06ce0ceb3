"""What a file holds."""

from pathlib import Path
from typing import Any

import faiss

from faiss_vlq._index_file import notes
from faiss_vlq._jobs import layers
from faiss_vlq._jobs.shards import Shard, check_complete, list_shards
from faiss_vlq._vector_files import SUFFIXES, Source, StrPath

_SETTINGS = (
    *("nlist", "nedge", "m", "nbits", "code_size"),
    *("nprobe", "alpha", "max_codes", "kernel", "train_rounds", "encode_beam"),
)


def file_info(path: StrPath) -> dict[str, Any]:
    """Facts about an index file, a folder of shards or a vector file, as JSON types.

    Each has "kind" ("index", "shards" or "vectors"), "ntotal", "d" and "bytes".
    """
    path = Path(path)
    if path.is_dir():
        return _shards_info(path)
    return _vectors_info(path) if path.suffix.lower() in SUFFIXES else _index_info(path)


def _vectors_info(path: Path) -> dict[str, Any]:
    source = Source(path)
    info = {"kind": "vectors", "ntotal": source.n, "d": source.d, "dtype": source.dtype.name}
    if source.metric:
        info["metric"] = source.metric
    return info | {"bytes": path.stat().st_size}


def _index_info(path: Path) -> dict[str, Any]:
    try:
        index = notes.load(path, faiss.IO_FLAG_MMAP | faiss.IO_FLAG_READ_ONLY)
    except ValueError as error:
        raise ValueError(f"{error} (vector files end in {' '.join(SUFFIXES)})") from None
    nested = layers.layers(index)
    info = {
        "kind": "index",
        "ntotal": index.ntotal,
        "d": index.d,
        "metric": layers.metric_name(index),
        "type": " > ".join(type(layer).__name__ for layer in nested),
        "is_trained": index.is_trained,
    }
    if isinstance(nested[-1], faiss.IndexIVF):
        info["quantizer"] = type(faiss.downcast_index(nested[-1].quantizer)).__name__
    info |= {name: getattr(nested[-1], name) for name in _SETTINGS if hasattr(nested[-1], name)}
    if shard := Shard.of(path):
        info |= {"shard": shard.number, "shards": shard.count, "first_id": shard.rows.start}
    return info | {"bytes": path.stat().st_size}


def _shards_info(folder: Path) -> dict[str, Any]:
    parts = [_index_info(path) for path in check_complete(list_shards([folder]), folder)]
    info = {name: value for name, value in parts[0].items() if name not in ("shard", "first_id")}
    totals = {name: sum(part[name] for part in parts) for name in ("ntotal", "bytes")}
    return info | totals | {"kind": "shards"}
