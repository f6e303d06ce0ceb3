"""The wrappers' train: it checks the vectors before a transform sees them, and takes queries."""

from typing import Any

import faiss
import numpy as np

from faiss_vlq import _native
from faiss_vlq._arrays import checked
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._faiss.wrapper_parts import CHILDREN
from faiss_vlq._hooks.replace import Native, hook, hook_function
from faiss_vlq._index.gpu import GpuIndexIVFVLQ
from faiss_vlq._index.train import check_training, checked_queries, train_with_queries_at
from faiss_vlq._index.wrapped import holds_vlq, vlq_leaves


def install() -> None:
    hook(*(f"{kind}_train" for kind in ("Index", *CHILDREN)), optional=True)(_train_wrapper)
    hook(*(f"{kind}_train_ex" for kind in ("Index", *CHILDREN)), optional=True)(_train_wrapper)
    if not hasattr(faiss.Index, "train_with_queries"):
        faiss.Index.train_with_queries = _lacking_train_with_queries
    hook_function(faiss.Index.train_with_queries, _train_with_queries)
    kinds = ("Index", "IndexIVF", "IndexShards", "IndexShardsIVF", "IndexReplicas", *CHILDREN)
    for function in {getattr(faiss, kind).train for kind in kinds}:
        hook_function(function, _train)


def _lacking_train_with_queries(index: faiss.Index, *args: Any, **named: Any) -> None:
    """What a stock index gets from a Faiss that is too old to have the method."""
    raise AttributeError(f"Faiss {faiss.__version__} has no train_with_queries for a stock index")


def _train(native: Native, index: faiss.Index, *args: Any, **named: Any) -> Any:
    """Faiss's own frees its float32 copy of `xq_train` too early, or in 1.10 does not take it."""
    if named.get("xq_train") is None or not holds_vlq(index):
        return native(index, *args, **named)
    if len(args) + len(named) == 2:
        return _train_on_arrays(index, *args, **named)
    named["xq_train"] = checked_queries(named["xq_train"], index.d)
    return native(index, *args, **named)


def _train_with_queries(native: Native, index: faiss.Index, *args: Any, **named: Any) -> Any:
    """Faiss's own takes pointers, and in a wrapper does nothing. Ours takes arrays too."""
    if not holds_vlq(index):
        return native(index, *args, **named)
    train = _train_on_arrays if len(args) + len(named) == 2 else _train_on_pointers
    return train(index, *args, **named)


def _train_on_arrays(index: faiss.Index, x: Any, xq_train: Any) -> None:
    x, queries = checked("x", x, np.float32, None, index.d), checked_queries(xq_train, index.d)
    _train_on_pointers(index, len(x), faiss.swig_ptr(x), len(queries), faiss.swig_ptr(queries))


def _train_on_pointers(index: faiss.Index, n: int, x: Any, n_train_q: int, xq_train: Any) -> None:
    if n_train_q < 0:
        raise ArgumentError(f"n_train_q is {n_train_q}; it cannot be negative")
    if n_train_q == 0 or xq_train is None:
        index.train_c(n, x)
    else:
        train_with_queries_at(address_of(index), n, address_of(x), n_train_q, address_of(xq_train))


def _train_wrapper(native: Native, wrapper: faiss.Index, n: int, x: object, *kind: int) -> None:
    """Checks first: a transform takes long to train, and keeps what it learns from NaN."""
    if untrained := [index for index in vlq_leaves(wrapper) if not index.is_trained]:
        for index in untrained:
            check_training(index, n)
        first = untrained[0]
        on_device = isinstance(first, GpuIndexIVFVLQ) and first._core.is_on_device(address_of(x))
        if not on_device and (not kind or kind[0] == faiss.Float32):
            _native.check_finite(n, wrapper.d, address_of(x))
    native(wrapper, n, x, *kind)
