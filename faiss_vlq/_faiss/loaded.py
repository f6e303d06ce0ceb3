"""The Faiss that is loaded, beneath its public names."""

import sys
from collections.abc import Callable
from typing import Any

import faiss

# The module of Faiss's proxy classes, and the extension whose functions they call.
proxies: Any = sys.modules[faiss.Index.__module__]
extension: Any = getattr(proxies, "_" + proxies.__name__.rpartition(".")[2])

IO_FLAG_MMAP_IFC: int = getattr(faiss, "IO_FLAG_MMAP_IFC", 0)  # Faiss 1.10 lacks it


def address_of(proxy: Any) -> int:
    """Where the object behind a proxy, or behind a bare SWIG pointer, lies. None is at 0."""
    return 0 if proxy is None else int(getattr(proxy, "this", proxy))


def unhooked(name: str) -> Callable[..., Any]:
    """A function of the extension as it was before any hook."""
    function: Callable[..., Any] = getattr(extension, name)
    return getattr(function, "__wrapped__", function)
