"""Joining shards, or indexes that share a training, into one index."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import faiss
import numpy as np

from faiss_vlq._index import layers
from faiss_vlq._jobs.ids.unique import first_repeat
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.shards import SHARD_NAMES, check_complete, list_shards, require_shardable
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
    whole = StoredIndex.open(paths[0])
    for path in paths[1:]:
        part, shift = StoredIndex.open(path), 0
        if whole.strings is not None and part.strings is not None:
            shift = whole.strings.stop - part.strings.first if renumber else 0
            whole.strings.extend(part.strings, shift)
        try:
            whole.index.merge_from(part.index, shift)
        except RuntimeError as error:
            raise ValueError(f"{path}: a foreign shard, unlike {paths[0]}: {error}") from None
        whole.id_type = wider(whole.id_type, part.id_type)
        whole.rows_given = max(whole.rows_given or 0, part.rows_given or 0) or None
    return whole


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

    def chunks() -> Iterator[Ids]:
        for path in paths:
            yield from StoredIndex.open(path, mapped=True).id_chunks()

    if repeat := first_repeat(chunks, groups=np.cumsum(sizes).tolist()):
        path = paths[np.searchsorted(np.cumsum(sizes), repeat[2], "right")]
        raise ValueError(
            f"{path}: id {repeat[0]!r} is in an earlier file too; shards need global ids, so fill "
            "them with add_with_ids, or build them with --shard or --id-column"
        )
