"""The Faiss that is loaded, beneath its public names."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

# The module of Faiss's proxy classes, and the extension whose functions they call.
proxies: Any = sys.modules[faiss.Index.__module__]
extension: Any = getattr(proxies, "_" + proxies.__name__.rpartition(".")[2])

IO_FLAG_MMAP_IFC: int = getattr(faiss, "IO_FLAG_MMAP_IFC", 0)  # Faiss 1.10 lacks it


def address_of(proxy: Any) -> int:
    """Where the object behind a proxy, or behind a bare SWIG pointer, lies. None is at 0."""
    return 0 if proxy is None else int(getattr(proxy, "this", proxy))


def reconstructed(index: faiss.Index) -> NDArray[np.float32]:
    """All its vectors. Under faiss.contrib.torch_utils, reconstruct_n makes a tensor by default."""
    vectors = np.empty((index.ntotal, index.d), np.float32)
    if len(vectors):
        index.reconstruct_n(0, len(vectors), vectors)
    return vectors


@contextmanager
def one_thread() -> Iterator[None]:
    """Keeps the calling thread from starting an OpenMP pool, on which a forked child would hang."""
    threads = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(threads)


def unhooked(name: str) -> Callable[..., Any]:
    """A function of the extension as it was before any hook."""
    function: Callable[..., Any] = getattr(extension, name)
    return getattr(function, "__wrapped__", function)
