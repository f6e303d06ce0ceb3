"""Working with an index of any factory string: VLQ or stock, bare or wrapped."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._faiss.wrapper_parts import SEARCHED_CHILD, take_apart
from faiss_vlq._index.base import VlqIndex
from faiss_vlq._index.gpu.devices import get_num_gpus, require_device

# In the order in which they are set, as nprobe and alpha turn target_recall off.
SEARCH_PARAMETERS = ("target_recall", "nprobe", "alpha", "k_factor", "link_breadth", "max_codes")


def layers(index: faiss.Index) -> list[faiss.Index]:
    """The index and all that it wraps, from the outside in. They live as long as it does."""
    found = [faiss.downcast_index(index)]
    while name := SEARCHED_CHILD.get(type(found[-1]).__name__):
        found.append(faiss.downcast_index(getattr(found[-1], name)))
    return found


def innermost(index: faiss.Index) -> faiss.Index:
    return layers(index)[-1]


def transformed(index: faiss.Index, x: NDArray[np.float32]) -> NDArray[np.float32]:
    """`x` as it reaches the innermost index."""
    for layer in layers(index)[:-1]:
        parts = take_apart(layer)
        assert parts
        for transform in parts.transforms:
            x = transform.apply(x)
    return x


def is_vlq(index: faiss.Index) -> bool:
    return isinstance(innermost(index), VlqIndex)


def metric_name(index: faiss.Index) -> str:
    if index.metric_type != faiss.METRIC_INNER_PRODUCT:
        return "l2" if index.metric_type == faiss.METRIC_L2 else f"metric {index.metric_type}"
    return "cosine" if any(any(_normalizing(layer)) for layer in layers(index)) else "ip"


def _normalizing(layer: faiss.Index) -> list[bool]:
    """For each transform of an IndexPreTransform, whether it is L2norm."""
    if not isinstance(layer, faiss.IndexPreTransform):
        return []
    chain = (faiss.downcast_VectorTransform(layer.chain.at(i)) for i in range(layer.chain.size()))
    return [isinstance(transform, faiss.NormalizationTransform) for transform in chain]


def refining_by_cosine(index: faiss.Index) -> faiss.Index:
    """Faiss puts RFlat around L2norm, so it ranks the raw vectors. This normalizes before both."""
    nested = layers(index)
    starts_with_norm = [_normalizing(layer)[:1] == [True] for layer in nested]
    if not any(starts_with_norm):
        return index
    above = nested[: starts_with_norm.index(True)]
    stores = [
        faiss.downcast_index(x.refine_index) for x in above if isinstance(x, faiss.IndexRefine)
    ]
    # One that was trained on raw vectors cannot take others, unless it keeps them as they are.
    if not stores or (index.is_trained and not all(isinstance(x, faiss.IndexFlat) for x in stores)):
        return index
    for store in stores:
        if store.ntotal:
            faiss.fvec_renorm_L2(store.d, store.ntotal, store.get_xb())
    return faiss.IndexPreTransform(faiss.NormalizationTransform(index.d), index)


def parameters(index: faiss.Index) -> dict[str, float]:
    """The search parameters that decide the effort of the index's searches, with their values."""
    names = ["nprobe", "alpha", "k_factor"]
    if getattr(innermost(index), "target_recall", 0):
        names = ["target_recall", "k_factor"]
    owners = {name: owner_of(index, name) for name in names}
    if isinstance(ours := owners["k_factor"], VlqIndex) and not ours._settings["k_factor_is_cap"]:
        del owners["k_factor"]
    return {name: getattr(owner, name) for name, owner in owners.items() if owner}


def set_parameters(index: faiss.Index, **values: float | None) -> None:
    """Sets those of SEARCH_PARAMETERS that are given, and not None."""
    for name in values:
        if name not in SEARCH_PARAMETERS:
            raise TypeError(f"{name!r} is not one of {', '.join(SEARCH_PARAMETERS)}")
    for name in SEARCH_PARAMETERS:
        if (value := values.get(name)) is None:
            continue
        if not (owner := owner_of(index, name)):
            kind = type(innermost(index)).__name__
            message = f"the index is an {kind}, which has no {name} to set"
            if name == "k_factor":
                message += "; that needs RFlat or a second code, such as +SQ4"
            raise ValueError(message)
        if name == "k_factor" and not 1 <= value < math.inf:
            raise ValueError(f"k_factor is {value}; it must be at least 1")
        if name in ("nprobe", "alpha") and not value > 0:
            raise ValueError(f"{name} is {value}; it must be above 0")
        setattr(owner, name, min(value, owner.nlist) if name == "nprobe" else value)


@contextmanager
def overriding(index: faiss.Index, **values: float | None) -> Iterator[None]:
    """Sets parameters for a while. Afterwards every setting is exactly as it was."""
    before = []
    for layer in layers(index):
        names = ("_settings",) if isinstance(layer, VlqIndex) else SEARCH_PARAMETERS
        before += [(layer, name, getattr(layer, name)) for name in names if hasattr(layer, name)]
    try:
        set_parameters(index, **values)
        yield
    finally:
        for layer, name, value in before:
            setattr(layer, name, value)


def owner_of(index: faiss.Index, name: str) -> faiss.Index | None:
    """The outermost layer that the parameter has an effect on."""
    for layer in layers(index):
        if hasattr(layer, name) and (name != "k_factor" or getattr(layer, "sq_bits", True)):
            return layer
    return None


def to_gpu(index: faiss.Index, local_rank: int = 0) -> faiss.Index:
    """The ranks of one machine take its devices in turn."""
    stock_devices = faiss.get_num_gpus() if hasattr(faiss, "StandardGpuResources") else 0
    if not stock_devices and not is_vlq(index):
        raise ValueError("a stock Faiss index needs faiss-gpu and a device to run on a GPU")
    resources = faiss.StandardGpuResources() if stock_devices else None
    if is_vlq(index):
        require_device(0)
    device = local_rank % (get_num_gpus() if is_vlq(index) else stock_devices)
    return faiss.index_cpu_to_gpu(resources, device, index)


def to_cpu(index: faiss.Index) -> faiss.Index:
    on_gpu = type(innermost(index)).__name__.startswith("Gpu")
    return faiss.index_gpu_to_cpu(index) if on_gpu else index
