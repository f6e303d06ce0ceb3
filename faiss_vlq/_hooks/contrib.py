"""The helpers in faiss.contrib that would not treat a VLQ index right by themselves."""

from typing import Any

import faiss
import numpy as np
from faiss.contrib import factory_tools, ivf_tools, ondisk

from faiss_vlq._hooks.factory import factory_string, sizes_in
from faiss_vlq._hooks.lists import ON_DISK_REFUSAL
from faiss_vlq._hooks.replace import Native, hook_function
from faiss_vlq._index.wrapped import as_vlq, vlq_leaves
from faiss_vlq._training.model import make_shape


def install() -> None:
    hook_function(factory_tools.reverse_index_factory, _reverse_index_factory)
    hook_function(factory_tools.get_code_size, _get_code_size)
    hook_function(ondisk.merge_ondisk, _merge_ondisk)
    hook_function(ivf_tools.add_preassigned, _add_preassigned)


def _reverse_index_factory(native: Native, index: faiss.Index) -> Any:
    return native(index) if (ours := as_vlq(index)) is None else factory_string(ours)


def _get_code_size(native: Native, d: int, indexkey: str) -> Any:
    if (sizes := sizes_in(indexkey)) is None:
        return native(d, indexkey)
    nlist, nedge, m, nbits, sq_bits = sizes
    return make_shape(d, nlist, nedge, m, nbits, faiss.METRIC_L2, sq_bits).code_size()


def _merge_ondisk(native: Native, trained_index: faiss.Index, *args: Any, **named: Any) -> Any:
    if vlq_leaves(trained_index):
        raise RuntimeError(ON_DISK_REFUSAL)
    return native(trained_index, *args, **named)


def _add_preassigned(native: Native, index_ivf: Any, x: Any, a: Any, ids: Any = None) -> Any:
    """Faiss's own lets go of `ids` before it reads them, so they are held here."""
    if as_vlq(index_ivf) is not None:
        x, a = np.ascontiguousarray(x, np.float32), np.ascontiguousarray(a, np.int64)
        ids = None if ids is None else np.ascontiguousarray(ids, np.int64)
    return native(index_ivf, x, a, ids)
