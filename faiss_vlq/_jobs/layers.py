"""Working with an index of any factory string: VLQ or stock, bare or wrapped."""

import hashlib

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
    normalizes = any(
        isinstance(faiss.downcast_VectorTransform(layer.chain.at(i)), faiss.NormalizationTransform)
        for layer in layers(index)
        if isinstance(layer, faiss.IndexPreTransform)
        for i in range(layer.chain.size())
    )
    return "cosine" if normalizes else "ip"


def fingerprint(index: faiss.Index) -> str:
    return hashlib.sha256(faiss.serialize_index(index)).hexdigest()[:16]


def set_parameters(index: faiss.Index, **parameters: float | None) -> None:
    inner = innermost(index)
    for name, value in parameters.items():
        if value is None:
            continue
        if not hasattr(inner, name):
            raise ValueError(f"the index is an {type(inner).__name__}, which has no {name} to set")
        if not value > 0:
            raise ValueError(f"{name} is {value}; it must be above 0")
        setattr(inner, name, min(value, inner.nlist) if name == "nprobe" else value)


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
