"""The one loop that adds a file's vectors to an index, for building, adding and tuning."""

from collections.abc import Callable

import faiss
import numpy as np

from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.ids import labels
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._jobs.stored import IdType
from faiss_vlq._recall import Floats
from faiss_vlq._vector_files import Source
from faiss_vlq._vector_files.id_column import as_strings

_STRINGS_AT_ONCE = 1 << 16


def fill(
    index: faiss.Index,
    source: Source,
    rows: range,
    progress: Progress,
    *,
    id_type: IdType = "row",
    shift: int = 0,
    done: int = 0,
    between_batches: Callable[[faiss.Index], None] = lambda _: None,
    after_batch: Callable[[faiss.Index, Floats], None] = lambda *_: None,
) -> faiss.Index:
    """Adds all but the first `done` of `rows`, and returns the index or an IDMap around it.

    A vector's label is its own id if that is an integer, and otherwise its row plus `shift`.
    """
    own = source.ids if id_type in ("int32", "int64") else None
    counts_by_itself = (
        own is None
        and rows.start + done + shift == index.ntotal
        and not isinstance(labels.layer_with_labels(index), faiss.IndexIDMap)
    )
    if not counts_by_itself:
        index = labels.with_any_labels(index)
    with progress.counting("added", done, len(rows)) as update:
        for start, batch in source.batches(rows[done:]):
            stop = start + len(batch)
            if counts_by_itself:
                index.add(batch)
            else:
                given = own[start:stop] if own else np.arange(start, stop) + shift
                index.add_with_ids(batch, given)
            after_batch(index, batch)
            if stop < rows.stop:
                between_batches(index)
            update(stop - rows.start)
    return index


def append_strings(strings: StringIds, source: Source, rows: range) -> None:
    assert source.ids
    for start in range(rows.start, rows.stop, _STRINGS_AT_ONCE):
        stop = min(start + _STRINGS_AT_ONCE, rows.stop)
        strings.append(as_strings(source.ids[start:stop]))
