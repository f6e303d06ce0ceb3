"""Failures as one plain message."""

import os
import re

# What bad input or a lack of resources raises. Anything else is a bug, and keeps its traceback.
EXPECTED = (ValueError, OSError, RuntimeError, MemoryError, ImportError)

_FAISS_SOURCE_LOCATION = re.compile(r"Error in .*? at \S+:\d+: (Error: '.*?' failed: )?", re.DOTALL)


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        place = (
            f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
        )
        return place + error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory ({error})" if str(error) else "out of memory"
    return _FAISS_SOURCE_LOCATION.sub("", str(error)).strip() or type(error).__name__
