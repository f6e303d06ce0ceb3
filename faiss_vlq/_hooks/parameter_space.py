"""The index's own settings in Faiss's ParameterSpace, and its helpers that take parameters."""

from typing import Any

import faiss
import numpy as np

from faiss_vlq import _native
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._hooks.replace import Native, hook
from faiss_vlq._index.parameters import SearchParametersIVFVLQ
from faiss_vlq._index.wrapped import holds_vlq, vlq_leaves

# The values that ParameterSpace explores.
ALPHAS = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
K_FACTORS = (1, 2, 4, 8, 16, 32, 64)
LINK_BREADTHS = (0, 8, 16, 32, 64, 128)


def install() -> None:
    for space in ("ParameterSpace", "GpuParameterSpace"):
        hook(f"{space}_initialize", optional=True)(_initialize)
        for method in ("set_index_parameter", "set_index_parameters", "explore"):
            hook(f"{space}_{method}", optional=True)(_with_our_names)
    hook("search_with_parameters", "range_search_with_parameters")(_with_nprobe)


def _initialize(native: Native, space: faiss.ParameterSpace, index: faiss.Index) -> None:
    for_gpus = isinstance(space, getattr(faiss, "GpuParameterSpace", ()))
    if for_gpus and vlq_leaves(index):
        # GpuParameterSpace finds ranges only in the GPU indexes of Faiss's own.
        plain = faiss.ParameterSpace()
        plain.initialize(index)
        space.parameter_ranges = plain.parameter_ranges
        return
    native(space, index)
    if leaves := vlq_leaves(index):
        if space.add_range("nprobe").values.size() == 0:  # Faiss looks inside only some wrappers
            native(space, leaves[0])
        faiss.copy_array_to_vector(np.array(ALPHAS), space.add_range("alpha").values)
        if any(leaf.sq_bits for leaf in leaves):
            factors = np.array(K_FACTORS, float)
            faiss.copy_array_to_vector(factors, space.add_range("k_factor").values)
        if any(leaf._link_count for leaf in leaves):
            breadths = np.array(LINK_BREADTHS, float)
            faiss.copy_array_to_vector(breadths, space.add_range("link_breadth").values)


def _with_our_names(native: Native, space: faiss.ParameterSpace, index: Any, *args: Any) -> Any:
    if isinstance(space, faiss.ParameterSpace) and holds_vlq(index, in_quantizers=True):
        _native.VlqIndex.extend_parameter_space(address_of(space))
    return native(space, index, *args)


def _with_nprobe(native: Native, index: faiss.Index, *args: Any) -> Any:
    """These helpers ask the quantizer themselves, so they need to be told the index's nprobe."""
    return native(index, *(_filled(arg, index) for arg in args))


def _filled(params: Any, index: faiss.Index) -> Any:
    if not isinstance(params, SearchParametersIVFVLQ) or params.nprobe is not None:
        return params
    return params._with_nprobe(faiss.extract_index_ivf(index).nprobe)
