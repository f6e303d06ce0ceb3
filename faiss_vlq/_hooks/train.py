"""The wrappers' train, which checks the vectors before a transform sees them."""

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._faiss.wrapper_parts import CHILDREN
from faiss_vlq._hooks.replace import Native, hook
from faiss_vlq._index.gpu import GpuIndexIVFVLQ
from faiss_vlq._index.train import check_training
from faiss_vlq._index.wrapped import vlq_leaves


def install() -> None:
    hook(*(f"{kind}_train" for kind in ("Index", *CHILDREN)), optional=True)(_train_wrapper)
    hook(*(f"{kind}_train_ex" for kind in ("Index", *CHILDREN)), optional=True)(_train_wrapper)


def _train_wrapper(native: Native, wrapper: faiss.Index, n: int, x: object, *kind: int) -> None:
    """Checks first: a transform takes long to train, and keeps what it learns from NaN."""
    if untrained := [index for index in vlq_leaves(wrapper) if not index.is_trained]:
        for index in untrained:
            check_training(index, n)
        on_device = isinstance(untrained[0], GpuIndexIVFVLQ) and _native.is_on_device(address_of(x))
        if not on_device and (not kind or kind[0] == faiss.Float32):
            _native.check_finite(n, wrapper.d, address_of(x))
    native(wrapper, n, x, *kind)
