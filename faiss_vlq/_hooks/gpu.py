"""What stands in for Faiss's GPU cloners. Each hands a stock index to the function it replaces."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import faiss

from faiss_vlq._hooks.replace import Native, hook, hook_function
from faiss_vlq._index.gpu.cloning import to_cpu, to_gpus
from faiss_vlq._index.gpu.devices import get_num_gpus, require_device
from faiss_vlq._index.gpu.resources import standard_resources
from faiss_vlq._index.wrapped import vlq_leaves


class MissingGpuError(AttributeError, RuntimeError):
    """To hasattr it means that there is no such function, and to a caller it says why."""


def install() -> None:
    for function in index_cpu_to_gpu, index_gpu_to_cpu, index_cpu_to_gpu_multiple:
        hook(function.__name__, optional=True)(function)
    hook_function(faiss.index_cpu_to_gpu_multiple_py, index_cpu_to_gpu_multiple_py)
    hook_function(faiss.index_cpu_to_gpus_list, index_cpu_to_gpus_list)
    if "index_cpu_to_gpu" not in vars(faiss):
        faiss.__getattr__ = _missing_from_faiss


def index_cpu_to_gpu(
    native: Native, provider: Any, device: int, index: faiss.Index, options: Any = None
) -> faiss.Index:
    if not vlq_leaves(index):
        return native(provider, device, index, options)
    return to_gpus(index, [(provider, device)], options)


def index_gpu_to_cpu(native: Native, gpu_index: faiss.Index) -> faiss.Index:
    return to_cpu(gpu_index) if vlq_leaves(gpu_index) else native(gpu_index)


def index_cpu_to_gpu_multiple(
    native: Native, provider: Any, devices: Any, index: faiss.Index, options: Any = None
) -> faiss.Index:
    if not vlq_leaves(index):
        return native(provider, devices, index, options)
    resources, gpus = (
        [vector.at(i) for i in range(vector.size())] for vector in (provider, devices)
    )
    return to_gpus(index, list(zip(resources, gpus, strict=True)), options)


def index_cpu_to_gpu_multiple_py(
    native: Native, resources: Any, index: Any, co: Any = None, gpus: Iterable[int] | None = None
) -> faiss.Index:
    if not vlq_leaves(index):
        return native(resources, index, co, gpus)
    gpus = range(len(resources)) if gpus is None else gpus
    return to_gpus(index, list(zip(resources, gpus, strict=False)), co)  # as lenient as Faiss


def index_cpu_to_gpus_list(
    native: Native, index: Any, co: Any = None, gpus: Iterable[int] | None = None, ngpu: int = -1
) -> faiss.Index:
    if not vlq_leaves(index):
        return native(index, co, gpus, ngpu)
    if gpus is None:
        gpus = range(get_num_gpus() if ngpu == -1 else ngpu)
    return to_gpus(index, [(standard_resources(), gpu) for gpu in gpus], co)


def _missing_from_faiss(name: str) -> Callable[..., Any]:
    """faiss-cpu lacks the cloners for one GPU, and programs take that to mean that there is none.

    So they appear only where there is one, as does the cast that faiss.contrib.torch_utils needs.
    """
    functions: dict[str, Callable[..., Any]] = {
        "index_cpu_to_gpu": functools.partial(index_cpu_to_gpu, _refuse_stock_index),
        "index_gpu_to_cpu": functools.partial(index_gpu_to_cpu, _refuse_stock_index),
        "cast_integer_to_cudastream_t": int,
    }
    if name not in functions:
        raise AttributeError(f"module 'faiss' has no attribute {name!r}", name=name, obj=faiss)
    try:
        require_device(0)
    except RuntimeError as error:
        raise MissingGpuError(f"faiss.{name} is missing, because {error}") from None
    return functions[name]


def _refuse_stock_index(*args: Any) -> None:
    raise RuntimeError(
        "this is not a VLQ index, and faiss-cpu runs no other on a GPU; use faiss-gpu"
    )
