"""Checks on where a job will write."""

import errno
import os
from pathlib import Path


def check_output(path: Path, *inputs: Path | None) -> None:
    """Refuses, before any work, a file that could not or should not be written after it."""
    for source in inputs:
        if source and path.exists() and path.samefile(source):
            raise ValueError(f"{path}: the output would overwrite an input; give it another name")
    if path.is_dir():
        raise ValueError(f"{path}: it is a folder; give the output a file name")
    if not path.parent.is_dir():
        raise ValueError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
