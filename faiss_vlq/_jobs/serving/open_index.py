"""`open_index`, and the object that it returns."""

import math
import numbers
import os
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike

from faiss_vlq._atomic import FileVersion
from faiss_vlq._index.settings import whole_number
from faiss_vlq._jobs.ids.given import GivenIds, as_ids, require_integers, unknown_ids
from faiss_vlq._jobs.ids.unique import integer_type
from faiss_vlq._jobs.merge import load_merged
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.results import Results
from faiss_vlq._jobs.serving.id_filter import IdFilter
from faiss_vlq._jobs.serving.live_index import LiveIndex
from faiss_vlq._jobs.serving.lock import Lock
from faiss_vlq._jobs.shards import SHARD_NAMES, check_complete, list_shards
from faiss_vlq._jobs.stored import IdType, StoredIndex
from faiss_vlq._jobs.upkeep import watch_added
from faiss_vlq._recall import Floats
from faiss_vlq._vector_files import Source, StrPath
from faiss_vlq._vector_files.id_column import Ids, as_strings


def open_index(path: StrPath, *, mmap: bool = False) -> "OpenIndex":
    """Reads an index file, or a folder of shards, to search and change it by its external ids.

    With `mmap`, the vectors and ids stay in the file, where processes share them. The index can
    then be searched and reloaded, but not changed or saved.
    """
    return OpenIndex(path, mmap=mmap)


class OpenIndex:
    """What `open_index` returns. Threads may share it, and search while one of them changes it.

    Its ids are those of the build: row numbers, integers or strings. Changes stay in memory until
    `save`. A call that raises has changed nothing.
    """

    __module__ = "faiss_vlq"

    _live: LiveIndex
    _versions: dict[Path, FileVersion]  # of the file, or of each shard, as it was read or saved

    def __init__(self, path: StrPath, *, mmap: bool = False, _one_job: bool = False) -> None:
        self._name, self._path = os.fspath(path), Path(path).absolute()
        self._mapped, self._one_job, self._lock = mmap, _one_job, Lock()
        self._copies: dict[str, FileVersion] = {}  # what `save` wrote elsewhere, by real path
        self._read(Path(path))

    def __repr__(self) -> str:
        return f"<OpenIndex of {self._name!r}: {len(self):,} vectors of {self._live.d} dimensions>"

    def __len__(self) -> int:
        return self._live.count

    def __contains__(self, id: object) -> bool:
        try:
            ids = as_ids([id])  # type: ignore[arg-type]
        except ValueError:
            return False
        return bool(self._live.has(ids)[0])

    @property
    def index(self) -> faiss.Index:
        """The Faiss index, with every change so far in it. Its settings are those of `search`.

        Do not add or remove through it, and ask for it again after a change or a reload.
        """
        return self._settled().index

    def search(
        self,
        x: ArrayLike,
        k: int = 10,
        *,
        only: GivenIds | IdFilter | None = None,
        threshold: float | None = None,
        **settings: float | None,
    ) -> Results:
        """The distances and ids of each query's k nearest vectors, as two arrays of k columns.

        A missing result has the id -1, or None among strings. `only` is the ids to search among,
        or what `prepare` made of them. `threshold` drops results that are farther, or less similar.
        The settings hold for this call: `target_recall` (or `recall`), `nprobe`, `alpha`,
        `k_factor`, `max_codes`, `link_breadth`, and for a graph `efSearch`.
        """
        live = self._live
        if type(k) is not int or k < 1:
            k = whole_number("k", k, 1)
        if threshold is not None:
            check_threshold(threshold)
        if only is not None and not isinstance(only, IdFilter):
            only = live.prepare(as_ids(only), missing_ok=False)
        return live.search(_vectors(x, live), k, only, threshold, settings)

    def prepare(self, ids: GivenIds, *, missing_ok: bool = False) -> IdFilter:
        """Looks ids up once, for any number of searches with `only`.

        The filter stays right through changes and reloads. With `missing_ok`, it may name ids that
        the index does not have, or not yet.
        """
        return self._live.prepare(as_ids(ids), missing_ok)

    def add(self, x: ArrayLike, ids: GivenIds | None = None, *, replace: bool = False) -> Ids:
        """Adds vectors, and returns their ids. Without `ids`, those are the next row numbers.

        An id that the index has is an error. With `replace`, the call is an upsert: such an id gets
        the new vector, and a search sees either all of the call's vectors or none.
        """
        with self._lock.changing:
            live = self._changeable()
            x = _vectors(x, live)
            live.stored.require_addable(self._name, has_ids=ids is not None, replace=replace)
            added: IdType = "row"
            if ids is None:
                new = live.next_row() + np.arange(len(x))
            else:
                new = self._new_ids(as_ids(ids), len(x), replace)
                added = "string" if new.dtype == object else integer_type([new], "ids")
            if len(x):
                live.put(x, new, live.stored.type_with(added))
                live.settle_if_due()
                watch_added(live.stored, x, self._name)
            return new

    def remove(self, ids: GivenIds, *, missing_ok: bool = False) -> int:
        """Removes vectors, and returns how many. An unknown id is an error, unless `missing_ok`."""
        with self._lock.changing:
            live = self._changeable()
            given, before = as_ids(ids), live.count
            labels = live.find(given)
            if not missing_ok and (labels == -1).any():
                unknown = unknown_ids(given[labels == -1])
                raise ValueError(f"{self._name}: {unknown}; nothing was removed")
            if (labels != -1).any():
                live.drop(given[labels != -1])
                live.settle_if_due()
            return before - live.count

    def save(self, path: StrPath | None = None) -> None:
        """Replaces the index's file in one step or, with `path`, writes a copy there.

        Raises FileExistsError, and writes nothing, if someone else has written the file since this
        object read or wrote it. To go on from their version, `reload` and make the changes again.
        """
        with self._lock.changing:
            self._changeable()  # Faiss would write a mapped IVF index without its vectors
            target = self._path if path is None else Path(path)
            real = os.path.realpath(target)
            is_own = real == os.path.realpath(self._path)
            if is_own and self._is_sharded():
                raise ValueError(f"{self._name}: shards cannot change; give save a new file name")
            check_output(target, force=is_own)
            known = self._versions.get(self._path) if is_own else self._copies.get(real)
            version = self._settled().save(target, replaces=known)
            if is_own:
                self._versions = {self._path: version}
            else:
                self._copies[real] = version

    def reload(self) -> bool:
        """Reads the file again if it has changed, and says whether it had.

        Changes that were not saved are then lost. Searches go on in the old index until the new one
        is ready, and keep it if the file cannot be read.
        """
        with self._lock.changing:
            if self._current_versions() == self._versions:
                return False
            self._read(self._path)
            return True

    def _read(self, path: Path) -> None:
        # Taken first, they are never newer than what was read, so no newer file is overlooked.
        path.stat()
        versions = self._current_versions()
        if path.is_dir():
            if self._mapped:
                raise ValueError(f"{path}: shards cannot be mapped; merge them first")
            stored = load_merged(check_complete(list_shards([path]), path))
        else:
            stored = StoredIndex.open(path, self._mapped)
        live = LiveIndex(stored, self._name, self._lock)
        if not self._mapped and not self._one_job:
            live.lookup()  # or the first change would pay for it
        self._live, self._versions = live, versions

    def _current_versions(self) -> dict[Path, FileVersion]:
        files = self._path.glob(SHARD_NAMES) if self._path.is_dir() else [self._path]
        return {file: FileVersion.of(file) for file in files}

    def _is_sharded(self) -> bool:
        return self._path not in self._versions or self._live.stored.is_shard

    def _settled(self) -> StoredIndex:
        with self._lock.changing:
            self._live.settle()
            return self._live.stored

    def _changeable(self) -> LiveIndex:
        if self._mapped:
            raise ValueError(f"{self._name}: it is mapped and so read-only; open it without mmap")
        return self._live

    def _new_ids(self, ids: Ids, count: int, replace: bool) -> Ids:
        live = self._live
        if len(ids) != count:
            raise ValueError(f"there are {count:,} vectors but {len(ids):,} ids; give one for each")
        if live.stored.strings is not None:
            ids = as_strings(ids)
        elif live.count:
            require_integers([ids], "ids", self._name)

        first_rows: dict[Any, int] = {}
        for row, id in enumerate(ids.tolist()):
            if first_rows.setdefault(id, row) != row:
                raise ValueError(
                    f"ids: the id {id!r} is in rows {first_rows[id]:,} and {row:,} (counting from "
                    "0); each vector needs an id of its own"
                )
        if not replace and len(known := ids[live.find(ids) != -1]):
            raise ValueError(
                f"{self._name}: the id {known.tolist()[0]!r} is already in the index; pass "
                "replace=True to replace its vector"
            )
        return ids


def check_threshold(threshold: Any) -> None:
    if not isinstance(threshold, float | numbers.Real) or math.isnan(threshold):
        raise ValueError(f"threshold is {threshold!r}; it must be a number")


def _vectors(x: ArrayLike, live: LiveIndex) -> Floats:
    """Rows of float32 that fit the index. A lone vector may come without its row."""
    x = np.asarray(x)
    if x.dtype.char != "f" and x.dtype.kind in "fiu":
        with np.errstate(over="ignore"):
            x = x.astype(np.float32)
    if x.ndim == 1:
        x = x[None]
    # The sum of the squares is finite only if every value is, and takes a third of isfinite's time.
    if x.dtype.char == "f" and x.shape[1:] == (live.d,) and math.isfinite(np.vdot(x, x)):
        return x
    source = Source(x)  # which names the fault
    source.require_dimension(live.d, live.name)
    return source.read(0, source.n)
