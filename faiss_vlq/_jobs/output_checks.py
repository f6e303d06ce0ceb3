"""Refusing, before any work, an output that could not or should not be written after it."""

import os
from collections.abc import Callable
from pathlib import Path

from faiss_vlq._atomic import check_replaceable
from faiss_vlq._index_file import notes
from faiss_vlq._vector_files import SUFFIXES
from faiss_vlq._vector_files.file import format_of
from faiss_vlq._vector_files.formats import has_vector_magic


def check_output(
    path: Path,
    *inputs: object,
    force: bool = False,
    is_replaceable: Callable[[Path], bool] = notes.is_index,
) -> None:
    """Those of `inputs` that are paths are never replaced, and nor is a file in such a folder.

    Without `force`, neither is a file that may hold vectors, unless it `is_replaceable`.
    """
    target = Path(os.path.realpath(path))
    for source in (Path(x) for x in inputs if isinstance(x, str | os.PathLike)):
        if source.exists() and path.exists() and path.samefile(source):
            raise ValueError(f"{path}: the output would overwrite an input; give it another name")
        if source.is_dir() and source.resolve() in target.parents and format_of(path) in SUFFIXES:
            raise ValueError(
                f"{path}: the output would become a part of {source}; put it elsewhere"
            )
    if path.is_dir():
        raise ValueError(f"{path}: it is a folder; give the output a file name")
    for folder in path.parent, target.parent:
        if not path.exists() and not folder.is_dir():
            raise ValueError(f"{path}: the folder {folder} does not exist")
    if not force and _may_hold_vectors(path, target) and not is_replaceable(path):
        raise ValueError(
            f"{path}: it holds vectors or other data, and no earlier output of this kind; give the "
            "output another name, or pass --force to replace it"
        )
    check_replaceable(path)


def _may_hold_vectors(path: Path, target: Path) -> bool:
    if not path.is_file() or not path.stat().st_size:
        return False
    return format_of(path) in SUFFIXES or format_of(target) in SUFFIXES or has_vector_magic(path)


def check_folder(folder: Path) -> None:
    """For a folder of shards, which is made if need be."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: it is a file, and shards are written into a folder")
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise ValueError(f"{folder}: {nearest} is no folder, or a link to one that does not exist")
    check_replaceable(nearest / "shard")
