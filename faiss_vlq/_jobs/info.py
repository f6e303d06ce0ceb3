"""What a file holds."""

from pathlib import Path
from typing import Any

import faiss

from faiss_vlq._index import layers
from faiss_vlq._index_file import notes
from faiss_vlq._jobs.measurement import Measurement
from faiss_vlq._jobs.shards import SHARD_NAMES, Shard, check_complete, list_shards
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._jobs.upkeep import problems
from faiss_vlq._vector_files import SUFFIXES, Source, StrPath
from faiss_vlq._vector_files.columns import ColumnNames, in_short
from faiss_vlq._vector_files.file import format_of

_SETTINGS = (
    *("nlist", "nedge", "m", "nbits", "sq_bits", "code_size"),
    *("target_recall", "nprobe", "alpha", "max_codes"),
    *("coarse_search", "kernel", "train_rounds", "encode_beam"),
)
_IDS = {"row": "row numbers", "int32": "integers", "int64": "integers", "string": "strings"}


def file_info(
    path: StrPath, *, column: str | None = None, id_column: str | None = None
) -> dict[str, Any]:
    """Facts about an index file, a folder of shards or vectors, as JSON types.

    Each has "kind" ("index", "shards" or "vectors"), "ntotal", "d" and "bytes". `column` and
    `id_column` say how to read vectors.

    An index has "measured" if build or tune measured its recall. If it needs building again, it has
    "short_of_target", "drifted" or "outgrown", each a sentence that says why and what to run.
    """
    path = Path(path)
    if path.is_dir():
        if any(path.glob(SHARD_NAMES)) or not any(path.iterdir()):
            return _shards_info(path)
    elif format_of(path) not in SUFFIXES or (path.is_file() and notes.is_index(path)):
        return _index_info(path)
    return _vectors_info(Source(path, column=column, id_column=id_column))


def _columns(names: ColumnNames) -> dict[str, Any]:
    info = {"columns": in_short(names.vector), "id_column": names.id}
    return {name: value for name, value in info.items() if value}


def _vectors_info(source: Source) -> dict[str, Any]:
    info = {"kind": "vectors", "ntotal": source.n, "d": source.d, "dtype": source.dtype.name}
    if source.metric:
        info["metric"] = source.metric
    info |= _columns(source.columns)
    if source.ids:
        info["ids"] = _IDS["string" if source.ids.are_strings else "int64"]
    elif source.likely_ids:
        info["looks_like_ids"] = in_short(source.likely_ids)
    return info | {"bytes": sum(path.stat().st_size for path in source.files)}


def _index_info(path: Path) -> dict[str, Any]:
    try:
        stored = StoredIndex.open(path, mapped=True)
    except ValueError as error:
        raise ValueError(f"{error} (vector files end in {' '.join(SUFFIXES)})") from None
    index, nested = stored.index, layers.layers(stored.index)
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
    if refining := layers.owner_of(index, "k_factor"):
        info["k_factor"] = refining.k_factor
    if layers.is_vlq(index):
        info["links"] = nested[-1]._link_count
        if info["links"]:
            info["link_breadth"] = nested[-1].link_breadth
    info |= _columns(stored.columns)
    # Without a note, the ids are whatever the index was given.
    if stored.columns.vector or stored.id_type != "row":
        info["ids"] = _IDS[stored.id_type]
    if shard := Shard.of(path):
        info |= {"shard": shard.number, "shards": shard.count}
        if not shard.is_of_stream:
            info["first_id" if stored.id_type == "row" else "first_row"] = shard.rows.start
    info["bytes"] = path.stat().st_size
    if measured := Measurement.of(stored.more):
        info["measured"] = str(measured)
    return info | problems(stored)


def _shards_info(folder: Path) -> dict[str, Any]:
    parts = [_index_info(path) for path in check_complete(list_shards([folder]), folder)]
    of_one = "shard", "first_id", "first_row"
    info = {name: value for name, value in parts[0].items() if name not in of_one}
    totals = {name: sum(part[name] for part in parts) for name in ("ntotal", "bytes")}
    return info | totals | {"kind": "shards"}
