"""The integers that an index of any factory string returns: listing, giving and removing them.

IVF indexes and IDMap keep any label. To the others, a vector's label is its position.
"""

from collections.abc import Iterator

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._faiss.wrapper_parts import id_array
from faiss_vlq._index.layers import innermost, layers
from faiss_vlq._jobs.failures import describe

Labels = NDArray[np.int64]


def layer_with_labels(index: faiss.Index) -> faiss.Index | None:
    """The layer that keeps the labels, if they are not positions."""
    layer = next(x for x in layers(index) if not isinstance(x, faiss.IndexPreTransform))
    is_ivf = hasattr(layer, "nlist") and not getattr(layer, "renumber_ids", False)
    return layer if is_ivf or isinstance(layer, faiss.IndexIDMap) else None


def with_any_labels(index: faiss.Index) -> faiss.Index:
    """The index, in an IDMap if it needs one. The vectors in it keep their labels."""
    if layer_with_labels(index):
        return index
    count, index.ntotal = index.ntotal, 0  # Faiss wraps only an empty index
    try:
        mapped = faiss.IndexIDMap(index)
    finally:
        index.ntotal = count
    faiss.copy_array_to_vector(np.arange(count), mapped.id_map)
    mapped.ntotal, mapped.is_trained = count, index.is_trained
    return mapped


def chunks(index: faiss.Index) -> Iterator[Labels]:
    layer = layer_with_labels(index)
    if layer is None:
        yield np.arange(index.ntotal)
    elif isinstance(layer, faiss.IndexIDMap):
        yield id_array(layer.id_map).copy()
    else:
        yield from (labels.copy() for labels in _of_lists(layer))


def _of_lists(ivf: faiss.IndexIVF) -> Iterator[Labels]:
    """Views, each of which holds until the next."""
    lists = ivf.invlists
    for cell in range(ivf.nlist if ivf.ntotal else 0):
        if size := lists.list_size(cell):
            pointer = lists.get_ids(cell)
            yield faiss.rev_swig_ptr(pointer, size)
            lists.release_ids(cell, pointer)


def remove(index: faiss.Index, labels: Labels) -> faiss.Index:
    """Returns the index, or an IDMap around it, in which every other vector keeps its label."""
    index = with_any_labels(index)
    try:
        _remove(index, np.unique(labels), close_gaps=False)
    except RuntimeError as error:
        raise ValueError(
            f"Faiss cannot remove from its {type(innermost(index)).__name__} ({describe(error)}); "
            "build it again without those vectors"
        ) from None
    return index


def _remove(index: faiss.Index, labels: Labels, close_gaps: bool) -> None:
    """Faiss's IndexRefine cannot remove, and its IDMap expects gaps to close, as in no IVF."""
    index = faiss.downcast_index(index)
    if isinstance(index, faiss.IndexPreTransform):
        _remove(index.index, labels, close_gaps)
        index.ntotal = index.index.ntotal
    elif isinstance(index, faiss.IndexRefine):
        for part in index.base_index, index.refine_index:
            _remove(part, labels, close_gaps=True)
        index.ntotal = index.base_index.ntotal
    elif isinstance(index, faiss.IndexIDMap):
        table = id_array(index.id_map)
        gone = np.isin(table, labels)
        _remove(index.index, np.flatnonzero(gone), close_gaps=True)
        faiss.copy_array_to_vector(table[~gone], index.id_map)
        index.ntotal = index.index.ntotal
        if isinstance(index, faiss.IndexIDMap2):
            index.construct_rev_map()
    elif hasattr(index, "renumber_ids"):
        index.renumber_ids = close_gaps
        index.remove_ids(labels)
    else:
        index.remove_ids(labels)
        _clear_fast_scan_gaps(index)
        if close_gaps and isinstance(index, faiss.IndexIVF):
            for kept in _of_lists(index):
                kept -= np.searchsorted(labels, kept)


def _clear_fast_scan_gaps(index: faiss.Index) -> None:
    """FastScan leaves removed codes in its last blocks, and would OR the next ones into them."""
    if isinstance(index, faiss.IndexIVFFastScan):
        lists = index.invlists
        runs = [(lists.get_codes(cell), lists.list_size(cell)) for cell in range(index.nlist)]
    elif isinstance(index, faiss.IndexFastScan):
        runs = [(index.codes.get(), index.ntotal)]
    else:
        return
    packer = index.get_CodePacker()
    zeros = np.zeros(packer.code_size, np.uint8)
    for codes, size in runs:
        full, used = divmod(size, packer.nvec)
        if used:
            last = faiss.rev_swig_ptr(codes, (full + 1) * packer.block_size)[-packer.block_size :]
            for place in range(used, packer.nvec):
                packer.pack_1(zeros, place, last[None])
