"""Delta Lake, Iceberg and Hudi tables. Their folders keep the files of old versions too."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from faiss_vlq._vector_files.file import VectorFile

_DELTA_ENTRY = re.compile(r"(\d{20})\.(json|checkpoint\.parquet)")


def delta_files(folder: Path) -> list[Path] | None:
    """The files of the latest version, if the folder is a Delta table or a partition of one."""
    root = _without_partitions(folder)
    if not (root / "_delta_log").is_dir():
        return None
    try:
        live = _replay(root / "_delta_log")
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError):
        live = None
    if live is None:
        raise _refusal(folder, "a Delta Lake table whose log is incomplete, or of an unknown kind")
    if any(has_deletions for _, has_deletions in live):
        raise _refusal(folder, "a Delta Lake table with deletion vectors")
    paths = [root / name for name, _ in live]
    if not all(path.is_relative_to(root) and path.is_file() for path in paths):
        raise _refusal(folder, "a Delta Lake table, some of whose files are missing or elsewhere")
    inside = folder.resolve()
    return [folder / path.relative_to(inside) for path in paths if path.is_relative_to(inside)]


def _replay(log: Path) -> set[tuple[str, bool]] | None:
    """Each live file, and whether some of its rows are deleted. None if the log has a gap."""
    entries = [match for path in log.iterdir() if (match := _DELTA_ENTRY.fullmatch(path.name))]
    commits = {int(match[1]) for match in entries if match[2] == "json"}
    checkpoints = {int(match[1]) for match in entries if match[2] != "json"}
    start = max(checkpoints, default=-1)
    later = range(start + 1, max(commits, default=start) + 1)
    if not entries or not commits.issuperset(later):
        return None

    live = set()
    if checkpoints:
        for action in _checkpoint(log / f"{start:020}.checkpoint.parquet"):
            if action.get("sidecar"):
                return None
            if action["add"]:
                live.add(_logical_file(action["add"]))
    for version in later:
        lines = (log / f"{version:020}.json").read_bytes().splitlines()
        actions = [json.loads(line) for line in lines if line.strip()]
        live -= {_logical_file(action["remove"]) for action in actions if "remove" in action}
        live |= {_logical_file(action["add"]) for action in actions if "add" in action}
    return live


def _logical_file(action: dict[str, Any]) -> tuple[str, bool]:
    return unquote(action["path"]), bool(action.get("deletionVector"))


def _checkpoint(path: Path) -> Iterator[dict[str, Any]]:
    file = VectorFile(path)
    parquet = file.needs("pyarrow.parquet", "arrow")
    with file.blamed(file.needs("pyarrow", "arrow").ArrowException):
        columns = ["add.path", "add.deletionVector", "sidecar.path"]
        yield from parquet.ParquetFile(path).read(columns).to_pylist()


def refuse_old_versions(folder: Path, parts: list[Path], suffix: str) -> None:
    """The parts of an Iceberg or Hudi table are its rows only while none were ever replaced."""
    root = _without_partitions(folder)
    if (root / ".hoodie").is_dir():
        file_groups = {(part.parent, part.name.partition("_")[0]) for part in parts}
        has_logs = any(folder.rglob(".*.log.*"))
        was_replaced = any((root / ".hoodie").rglob("*.replacecommit"))
        if len(file_groups) < len(parts) or has_logs or was_replaced:
            raise _refusal(folder, "a Hudi table with rows of old versions")
    versions = list(root.parent.glob("metadata/*.metadata.json")) if root.name == "data" else []
    if versions:
        summary = _iceberg_summary(max(versions, key=_version_number))
        on_disk = sum(1 for _ in root.rglob(f"[!._]*{suffix}"))
        has_deletions = summary.get("total-delete-files", "0") != "0"
        if has_deletions or summary.get("total-data-files") != str(on_disk):
            raise _refusal(folder, "the data of an Iceberg table, with rows of other versions")


def _version_number(path: Path) -> int:
    match = re.match(r"v?(\d+)", path.name)
    return int(match[1]) if match else -1


def _iceberg_summary(path: Path) -> dict[str, str]:
    """What the current snapshot counts; nothing if that cannot be read."""
    try:
        table = json.loads(path.read_bytes())
        snapshots = {snapshot["snapshot-id"]: snapshot for snapshot in table["snapshots"]}
        return dict(snapshots[table["current-snapshot-id"]]["summary"])
    except (ValueError, KeyError, TypeError):
        return {}


def _without_partitions(folder: Path) -> Path:
    folder = folder.resolve()
    while "=" in folder.name and not any((folder / x).is_dir() for x in ("_delta_log", ".hoodie")):
        folder = folder.parent
    return folder


def _refusal(folder: Path, what: str) -> ValueError:
    return ValueError(f"{folder}: it is {what}; export the table's rows to plain Parquet")
