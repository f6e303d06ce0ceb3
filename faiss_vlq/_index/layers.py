"""Working with an index of any factory string: VLQ or stock, bare or wrapped."""

import math

import faiss

from faiss_vlq._index.gpu.devices import get_num_gpus, require_device


def layers(index: faiss.Index) -> list[faiss.Index]:
    """The index and all that it wraps, from the outside in. They live as long as it does."""
    found = [faiss.downcast_index(index)]
    while True:
        if isinstance(found[-1], faiss.IndexPreTransform | faiss.IndexIDMap):
            found.append(faiss.downcast_index(found[-1].index))
        elif isinstance(found[-1], faiss.IndexRefine):
            found.append(faiss.downcast_index(found[-1].base_index))
        else:
            return found


def innermost(index: faiss.Index) -> faiss.Index:
    return layers(index)[-1]


def is_vlq(index: faiss.Index) -> bool:
    return hasattr(innermost(index), "nedge")


def metric_name(index: faiss.Index) -> str:
    if index.metric_type != faiss.METRIC_INNER_PRODUCT:
        return "l2" if index.metric_type == faiss.METRIC_L2 else f"metric {index.metric_type}"
    return "cosine" if any(map(_normalizes, layers(index))) else "ip"


def _normalizes(layer: faiss.Index, first_only: bool = False) -> bool:
    count = layer.chain.size() if isinstance(layer, faiss.IndexPreTransform) else 0
    return any(
        isinstance(faiss.downcast_VectorTransform(layer.chain.at(i)), faiss.NormalizationTransform)
        for i in range(min(count, 1) if first_only else count)
    )


def refining_by_cosine(index: faiss.Index) -> faiss.Index:
    """Faiss puts RFlat around L2norm, so it ranks the raw vectors. This normalizes before both."""
    nested = layers(index)
    kinds = [_normalizes(layer, first_only=True) for layer in nested]
    above = nested[: kinds.index(True)] if any(kinds) else []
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
    """The search parameters that the index has, with their values."""
    owners = {name: _owner(index, name) for name in ("nprobe", "alpha", "k_factor")}
    return {name: getattr(owner, name) for name, owner in owners.items() if owner}


def set_parameters(index: faiss.Index, **values: float | None) -> None:
    for name, value in values.items():
        if value is None:
            continue
        if not (owner := _owner(index, name)):
            why = "; that needs RFlat or a second code, such as +SQ4" * (name == "k_factor")
            kind = type(innermost(index)).__name__
            raise ValueError(f"the index is an {kind}, which has no {name} to set{why}")
        if name == "k_factor" and not 1 <= value < math.inf:
            raise ValueError(f"k_factor is {value}; it must be at least 1")
        if not value > 0:
            raise ValueError(f"{name} is {value}; it must be above 0")
        setattr(owner, name, min(value, owner.nlist) if name == "nprobe" else value)


def _owner(index: faiss.Index, name: str) -> faiss.Index | None:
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
