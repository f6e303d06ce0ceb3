"""Joining shards, or indexes that share a training, into one index."""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import faiss
import numpy as np

from faiss_vlq._index import layers
from faiss_vlq._index_file import notes
from faiss_vlq._jobs.fast_scan_merge import FastScanMerge
from faiss_vlq._jobs.ids.unique import first_repeat
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.shards import (
    ID_RANGE,
    SHARD_NAMES,
    check_complete,
    list_shards,
    require_shardable,
)
from faiss_vlq._jobs.stored import StoredIndex, wider
from faiss_vlq._vector_files import StrPath
from faiss_vlq._vector_files.id_column import Ids


def merge_shards(
    shards: StrPath | Iterable[StrPath], output: StrPath | None = None, *, force: bool = False
) -> faiss.Index:
    """Joins shard files, or those of a folder, into one index, and writes it to `output`.

    A missing, repeated or foreign shard is an error. Instead of the shards of a build, the files
    may all be VLQ indexes of your own that share a training and have no id in common. Only with
    `force` may `output` replace a file of vectors.
    """
    given = [shards] if isinstance(shards, str | os.PathLike) else list(shards)
    listing = list_shards(given)
    if output is not None:
        check_output(Path(output), *(path for path, _ in listing), force=force)
    if listing and all(shard is None and not path.match(SHARD_NAMES) for path, shard in listing):
        paths = [path for path, _ in listing]
        _check_own_indexes(paths)
    else:
        paths = check_complete(listing, given[0] if len(given) == 1 else "the files given")
    stored = load_merged(paths, renumber=listing[0][1] is None)
    if output is not None:
        stored.save(Path(output))
    return stored.index


def load_merged(paths: Sequence[Path], renumber: bool = False) -> StoredIndex:
    """With `renumber`, the labels behind each file's string ids go on from those before it."""
    _check_streamed_ids(paths)
    whole, fast_scan = StoredIndex.open(paths[0]), None
    whole.more.pop(ID_RANGE, None)
    if len(paths) > 1 and isinstance(layers.innermost(whole.index), faiss.IndexIVFFastScan):
        fast_scan = FastScanMerge(whole.index, (notes.load(path) for path in paths[1:]))
    for path in paths[1:]:
        part, shift = StoredIndex.open(path), 0
        if whole.strings is not None and part.strings is not None:
            shift = whole.strings.stop - part.strings.first if renumber else 0
            whole.strings.extend(part.strings, shift)
        try:
            if fast_scan:
                fast_scan.add(part.index)
            else:
                whole.index.merge_from(part.index, shift)
        except RuntimeError as error:
            raise ValueError(f"{path}: a foreign shard, unlike {paths[0]}: {error}") from None
        whole.id_type = wider(whole.id_type, part.id_type)
        whole.rows_given = max(whole.rows_given or 0, part.rows_given or 0) or None
        del part  # or two would be in memory while the next is read
    return whole


def _check_streamed_ids(paths: Sequence[Path]) -> None:
    """The shards of a stream have not seen each other's ids. Ranges that are apart spare a pass."""
    noted = ((notes.read_note(path) or {}).get(ID_RANGE) for path in paths)
    if any(one[1] >= other[0] for one, other in pairwise(sorted(filter(None, noted)))):
        _require_distinct_ids(paths, [notes.load(path).ntotal for path in paths])


def _check_own_indexes(paths: list[Path]) -> None:
    sizes, with_strings = [], {}
    for path in paths:
        stored = StoredIndex.open(path)
        require_shardable(stored.index)
        if not layers.is_vlq(stored.index):  # stock Faiss would merge across different codebooks
            raise ValueError(f"{path}: it is neither a shard that a build wrote nor a VLQ index")
        sizes.append(stored.index.ntotal)
        with_strings[stored.strings is not None] = path
    if len(with_strings) > 1:
        raise ValueError(f"{with_strings[True]} has string ids, but {with_strings[False]} has not")
    _require_distinct_ids(paths, sizes)


def _require_distinct_ids(paths: Sequence[Path], sizes: list[int]) -> None:
    def chunks() -> Iterator[Ids]:
        for path in paths:
            stored = StoredIndex.open(path, mapped=True)  # it must outlive its chunks
            yield from stored.id_chunks()

    if repeat := first_repeat(chunks, groups=np.cumsum(sizes).tolist()):
        path = paths[int(np.searchsorted(np.cumsum(sizes), repeat[2], "right"))]
        raise ValueError(
            f"{path}: id {repeat[0]!r} is in an earlier file too; shards need global ids, so fill "
            "them with add_with_ids, or build them from one file with --shard, or with --ids or "
            "--id-column that differ"
        )
