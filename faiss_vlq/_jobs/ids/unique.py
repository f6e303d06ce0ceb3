"""Refusing an id that comes twice, in 8 bytes of memory an id however long the ids are."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from faiss_vlq._jobs.stored import IdType, StoredIndex
from faiss_vlq._vector_files import Source
from faiss_vlq._vector_files.id_column import Ids, as_strings

_MOST_A_SHARD_CHECKS = 1 << 26  # of more ids, the shards of a build each check a share


def check_ids(
    source: Source, beside: StoredIndex | None = None, shard: tuple[int, int] = (0, 1)
) -> IdType:
    """Refuses the ids that an index cannot take, and returns the type of the others."""
    if (ids := source.ids) is None:
        return "row"
    strings = ids.are_strings or bool(beside and beside.strings is not None)
    id_type: IdType = "string" if strings else integer_type(ids.chunks(), ids.owner)

    def everything() -> Iterator[Ids]:
        new = map(as_strings, ids.chunks()) if strings else ids.chunks()
        return chain(beside.id_chunks() if beside else (), new)

    held = beside.index.ntotal if beside else 0
    shares = min(shard[1], -(-source.n // _MOST_A_SHARD_CHECKS))
    if repeat := first_repeat(everything, [held], shard[0] % shares, shares):
        id, earlier, later = repeat
        if earlier >= held:
            fault = f"row {earlier - held:,}; each vector needs an id of its own"
        else:
            fault = "the index; pass --replace to replace its vector"
        raise ValueError(
            f"{ids.owner}: the id {id!r} of row {later - held:,} (counting from 0) is already in "
            f"{fault}"
        )
    return id_type


def integer_type(chunks: Iterable[Ids], owner: str) -> IdType:
    """The type that holds all of these integer ids, none of which may be -1."""
    id_type: IdType = "int32"
    row = 0
    for chunk in chunks:
        if (chunk == -1).any():
            raise ValueError(
                f"{owner}: row {row + np.argmax(chunk == -1):,} has the id -1, which to Faiss "
                "means that no vector was found; give it another"
            )
        if chunk.min(initial=0) < -(2**31) or chunk.max(initial=0) >= 2**31:
            id_type = "int64"
        row += len(chunk)
    return id_type


def first_repeat(
    chunks: Callable[[], Iterator[Ids]], groups: Sequence[int], share: int = 0, shares: int = 1
) -> tuple[Any, int, int] | None:
    """The first id that comes again, and its two places.

    `groups` are the places where the indexes among the ids end. Within one, an id may repeat.
    """
    keys = np.empty(0, np.uint64)
    count = 0
    for chunk in map(_keys, chunks()):
        mine = chunk[chunk % np.uint64(shares) == share] if shares > 1 else chunk
        if count + len(mine) > len(keys):
            keys.resize((count + len(mine)) * 5 // 4, refcheck=False)  # in place, so no second copy
        keys[count : count + len(mine)] = mine
        count += len(mine)
    keys = keys[:count]
    keys.sort()
    suspects = keys[1:][keys[1:] == keys[:-1]]
    if not len(suspects):
        return None

    # Two strings may share a hash, so look at the ids themselves.
    seen: dict[Any, int] = {}
    first = 0
    for ids in chunks():
        hashes = _keys(ids)
        places = np.flatnonzero(
            suspects.take(np.searchsorted(suspects, hashes), mode="clip") == hashes
        )
        for place, id in zip((first + places).tolist(), ids[places].tolist(), strict=True):
            earlier, group = seen.setdefault(id, place), bisect_right(groups, place)
            if earlier != place and (
                group == len(groups) or bisect_right(groups, earlier) != group
            ):
                return id, earlier, place
        first += len(ids)
    return None


def _keys(ids: Ids) -> NDArray[np.uint64]:
    if ids.dtype == object:
        return np.fromiter(map(xxh3_64_intdigest, map(str.encode, ids)), np.uint64, len(ids))
    # A one-to-one scramble, so that ids with a common factor still fall into all shares.
    spread: NDArray[np.uint64] = ids.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return spread ^ (spread >> np.uint64(32))
