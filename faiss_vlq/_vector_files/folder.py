"""Which files are the parts of a folder, as Spark, Dask and Hugging Face datasets write one."""

import json
import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from faiss_vlq._vector_files.columns import in_short
from faiss_vlq._vector_files.file import format_of
from faiss_vlq._vector_files.table_logs import delta_files, refuse_old_versions

_PAPERWORK = re.compile(
    r"[._].*|(readme|license|licence|notice)(\..*)?|(state|dataset_info|dataset_dict)\.json", re.I
)
_ONE_OF = re.compile(r"(\d+)-of-(\d+)")
# Files with different ones of these in their names are different sets, and no parts of one.
_ROLES = "base|train", "learn", "query|queries|test", "validation|valid|val|dev", "groundtruth|gt"


def list_parts(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """In natural order, so part-2 comes before part-10."""
    if listed := _saved_by_datasets(folder):
        return listed
    files, folders = _contents(folder)
    if (live := delta_files(folder)) is not None:
        files = sorted(live, key=lambda path: list(map(_natural, path.parts)))
        folders = []
    parts = [path for path in files if format_of(path) in suffixes]
    parts = [path for path in parts if format_of(path) != ".json"] or parts
    nested = [f for f in folders if any(format_of(p) in suffixes for p in _contents(f)[0])]
    if nested:
        names = in_short([str(path) for path in nested])
        raise ValueError(f"{folder}: it has vectors in other folders; give one of {names}")
    if not parts:
        raise ValueError(
            f"{folder}: the folder has no vector files; they end in {' '.join(suffixes)}"
        )

    shapes = {_shape(part) for part in parts}
    strays = [path for path in set(files) - set(parts) if _shape(path) in shapes]
    for path in strays:  # a part that is still being downloaded, say
        if path.name.partition(".")[0] not in {part.name.partition(".")[0] for part in parts}:
            raise ValueError(f"{path}: it is named like a part, but its extension is no format's")
    _refuse_mixed(folder, "formats", {part.name: format_of(part) for part in parts})
    _refuse_mixed(folder, "sets of vectors", {part.name: _role(part.name) for part in parts})
    _check_partitions(folder, parts)
    _check_counts(parts)
    _check_links(parts)
    refuse_old_versions(folder, parts, format_of(parts[0]))
    return parts


def _refuse_mixed(folder: Path, what: str, kinds: dict[str, str | None]) -> None:
    examples = {kind: name for name, kind in reversed(kinds.items())}
    if len(examples) > 1:
        raise ValueError(
            f"{folder}: it holds different {what} ({', '.join(sorted(examples.values()))}); "
            "give one file, or a folder with only the parts of one set"
        )


def _check_partitions(folder: Path, parts: list[Path]) -> None:
    """split=train and split=test are different sets, but vehicle=train and vehicle=bus are one."""
    roles: dict[str, dict[str, str | None]] = defaultdict(dict)  # by key, and then by folder
    for part in parts:
        for name in part.parent.relative_to(folder).parts:
            key, _, value = name.partition("=")
            roles[key][name] = _role(value)
    for key, kinds in roles.items():
        if "split" in key.lower() or None not in kinds.values():
            _refuse_mixed(folder, "sets of vectors", kinds)


def _check_counts(parts: list[Path]) -> None:
    """Names like 3-of-8 count the parts of the whole folder, or those of each partition."""
    first = _ONE_OF.search(parts[0].name)
    numbers = [match[0] for part in parts if (match := _ONE_OF.search(part.name))]
    if first and int(first[2]) == len(parts) and len(set(numbers)) == len(numbers):
        return
    by_partition = defaultdict(list)
    for part in parts:
        by_partition[part.parent].append(part.name)
    for partition, names in by_partition.items():
        if (match := _ONE_OF.search(names[0])) and len(names) != int(match[2]):
            raise ValueError(
                f"{partition}: it has {len(names)} parts, but {names[0]} says otherwise"
            )


def _check_links(parts: list[Path]) -> None:
    """A link like latest.parquet to another part would give those rows twice."""
    files = {part.resolve() for part in parts if not part.is_symlink()}
    for part in parts:
        if part.is_symlink() and part.resolve() in files:
            raise ValueError(f"{part}: it is a link to another part of its folder; remove it")


def _saved_by_datasets(folder: Path) -> list[Path]:
    """Its list leaves out the cache files that Dataset.map puts beside the parts."""
    try:
        state = json.loads((folder / "state.json").read_bytes())
        return [folder / Path(entry["filename"]).name for entry in state["_data_files"]]
    except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
        return []


def _contents(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files, with those of partitions like year=2024, and the other folders."""
    files: list[Path] = []
    folders: list[Path] = []
    for path in sorted(folder.iterdir(), key=lambda path: _natural(path.name)):
        if _PAPERWORK.fullmatch(path.name):
            continue
        if not path.is_dir():
            files.append(path)
        elif "=" in path.name:
            inner = _contents(path)
            files, folders = files + inner[0], folders + inner[1]
        else:
            folders.append(path)
    return files, folders


def _natural(name: str) -> tuple[list[int | str], str]:
    pieces = re.split(r"([0-9]+)", name.lower())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name


def _shape(path: Path) -> str:
    return re.sub(r"[0-9]+", "0", path.name.partition(".")[0])


def _role(name: str) -> str | None:
    name = name.lower()
    return next((r for r in _ROLES if re.search(rf"(?<![a-z])({r})(?![a-z])", name)), None)
