"""Noticing that an index no longer suits its vectors, and saying what to run.

An index has drifted if its newer vectors are unlike those that it was trained on. They are then
stored with a large error, or they crowd into a few cells.
"""

import warnings
from dataclasses import asdict, dataclass

import faiss
import numpy as np

from faiss_vlq._index import layers
from faiss_vlq._index.base import VlqIndex
from faiss_vlq._jobs.build.factory_choice import cell_count
from faiss_vlq._jobs.measurement import Measurement
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._recall import Floats

_KEY = "added"
_REBUILD = "run faiss-vlq build again on all of its vectors"

_ROWS_WATCHED = 64  # of each batch
_UNUSUAL_ERROR = 1.5  # times Tables::usual_error
# Drift takes at least this many unusual vectors, and these shares of those added and of the index.
_FEWEST_UNUSUAL, _SHARE_OF_ADDED, _SHARE_OF_INDEX = 32, 0.1, 0.01
_CROWDED_CELL, _CROWDED_SHARE = 5, 0.1  # times the median cell; of the index
_FEWEST_IN_A_CROWD = 256
_GROWTH = 5  # times the vectors that it was built for
_TOO_FEW_CELLS = 4  # times fewer than build would choose
_LARGEST_FLAT = 1000


@dataclass
class _Tally:
    """What has been added since the build."""

    built_with: int
    count: int = 0
    unusual: int = 0  # an estimate, from a sample of each batch


def watch_added(stored: StoredIndex, x: Floats, name: str) -> None:
    """Call it after each batch that was added. It warns once of each problem that it sees."""
    index = stored.index
    tally = _Tally(**stored.more.get(_KEY, {"built_with": index.ntotal - len(x)}))
    tally.count += len(x)
    tally.unusual += _count_unusual(index, x)
    stored.more[_KEY] = asdict(tally)

    if tally.count < stored.next_checkup:
        return
    stored.next_checkup = tally.count + index.ntotal // 100  # a checkup looks at every cell
    for kind, message in problems(stored).items():
        if kind != "short_of_target" and kind not in stored.warned_of:  # no add has caused that
            stored.warned_of.add(kind)
            warnings.warn(f"{name}: {message}", stacklevel=2)


def problems(stored: StoredIndex) -> dict[str, str]:
    """What is wrong and what to run, by kind: "short_of_target", "drifted" or "outgrown".

    A shard holds only a run of the rows, so its sizes say nothing.
    """
    index = layers.innermost(stored.index)
    tally = _Tally(**stored.more.get(_KEY, {"built_with": index.ntotal}))
    found = {}
    if measured := Measurement.of(stored.more):
        target = getattr(index, "target_recall", 0) or measured.asked
        found["short_of_target"] = measured.shortfall(target)
    if not stored.is_shard:
        found["drifted"] = _badly_stored(index, tally) or _crowded(index)
        found["outgrown"] = _outgrown(index, tally)
    return {kind: message for kind, message in found.items() if message}


def _count_unusual(index: faiss.Index, x: Floats) -> int:
    inner = layers.innermost(index)
    model = inner._model if isinstance(inner, VlqIndex) else None
    if model is None or not len(x) or not (usual := model.native.value("usual_error")):
        return 0
    some = x[np.linspace(0, len(x) - 1, min(len(x), _ROWS_WATCHED), dtype=np.int64)]
    errors = model.errors(layers.transformed(index, some), fast=True)
    is_unusual = (errors > _UNUSUAL_ERROR * usual) & some.any(axis=1)
    return round(len(x) * float(is_unusual.mean()))


def _badly_stored(index: faiss.Index, tally: _Tally) -> str | None:
    least = max(_FEWEST_UNUSUAL, _SHARE_OF_ADDED * tally.count, _SHARE_OF_INDEX * index.ntotal)
    if tally.unusual < least:
        return None
    return (
        f"it has drifted from its training: about {tally.unusual / tally.count:.0%} of the "
        f"{tally.count:,} vectors added since are stored with a far larger error than those that "
        f"it was trained on, which lowers their recall; {_REBUILD}"
    )


def _crowded(index: faiss.Index) -> str | None:
    if not isinstance(index, VlqIndex) or not index.ntotal:
        return None
    lists = index.invlists
    sizes = np.array([lists.list_size(cell) for cell in range(index.nlist)])
    limit = max(_CROWDED_CELL * float(np.median(sizes)), _FEWEST_IN_A_CROWD)
    cells = np.flatnonzero(sizes > limit).tolist()
    if sizes[cells].sum() < _CROWDED_SHARE * index.ntotal:
        return None
    # No training would part the copies of one vector, such as the zeros of empty texts.
    different = sum(sizes[cell] * _share_of_different(index, cell, sizes[cell]) for cell in cells)
    if different < _CROWDED_SHARE * index.ntotal:
        return None
    return (
        f"it has drifted from its training: {sizes[cells].sum() / index.ntotal:.0%} of its vectors "
        f"crowd into {len(cells):,} of its {index.nlist:,} cells, where searches are slower and "
        f"less accurate; {_REBUILD}"
    )


def _share_of_different(index: VlqIndex, cell: int, size: int) -> float:
    """Of a sample of a cell's vectors."""
    vectors = np.empty((_ROWS_WATCHED, index.d), np.float32)
    for vector, position in zip(vectors, np.linspace(0, size - 1, len(vectors)), strict=True):
        index.reconstruct_from_offset(cell, int(position), faiss.swig_ptr(vector))
    return len(np.unique(vectors, axis=0)) / len(vectors)


def _outgrown(index: faiss.Index, tally: _Tally) -> str | None:
    n = index.ntotal
    if isinstance(index, faiss.IndexFlat) and n > _LARGEST_FLAT:
        return (
            f"it is still a Flat index, which compares each query with all its {n:,} vectors; for "
            f"a smaller and faster one, {_REBUILD}"
        )
    if not isinstance(index, faiss.IndexIVF) or n <= _LARGEST_FLAT:
        return None
    wanted = cell_count(n, index.d)
    has_grown = 0 < _GROWTH * tally.built_with <= n and wanted >= index.nlist
    if not has_grown and wanted < _TOO_FEW_CELLS * index.nlist:
        return None
    since = f", and was built with {tally.built_with:,}" if has_grown else ""
    return (
        f"it has outgrown its {index.nlist:,} cells: it holds {n:,} vectors{since}; for faster and "
        f"more accurate searches, {_REBUILD}"
    )
