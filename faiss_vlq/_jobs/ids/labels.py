"""The integers that an index of any factory string returns: listing, giving and removing them.

IVF indexes and IDMap keep any label. To the others, a vector's label is its position.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._faiss.wrapper_parts import id_array
from faiss_vlq._index.base import VlqIndex
from faiss_vlq._index.layers import innermost, layers
from faiss_vlq._jobs.failures import describe

Labels = NDArray[np.int64]

_PACKERS_WIDTH = 32  # Faiss finds a vector's place in a FastScan block of no other size


def layer_with_labels(index: faiss.Index) -> faiss.Index | None:
    """The layer that keeps the labels, if they are not positions."""
    layer = next(x for x in layers(index) if not isinstance(x, faiss.IndexPreTransform))
    is_ivf = hasattr(layer, "nlist") and not getattr(layer, "renumber_ids", False)
    return layer if is_ivf or isinstance(layer, faiss.IndexIDMap) else None


def with_any_labels(index: faiss.Index) -> faiss.Index:
    """The index, in an IDMap if it needs one. The vectors in it keep their labels."""
    if layer := layer_with_labels(index):
        if _has_array_map(layer):  # which takes only the labels 0 to ntotal - 1
            layer.set_direct_map_type(faiss.DirectMap.Hashtable)
        return index
    count, index.ntotal = index.ntotal, 0  # Faiss wraps only an empty index
    try:
        mapped = faiss.IndexIDMap(index)
    finally:
        index.ntotal = count
    faiss.copy_array_to_vector(np.arange(count), mapped.id_map)
    mapped.ntotal, mapped.is_trained = count, index.is_trained
    return mapped


def _has_array_map(layer: faiss.Index) -> bool:
    if isinstance(layer, VlqIndex):  # its direct_map would bring the whole map up to date
        return bool(layer._direct_map_type == faiss.DirectMap.Array)
    return isinstance(layer, faiss.IndexIVF) and layer.direct_map.type == faiss.DirectMap.Array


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


def ready_for(index: faiss.Index, labels: Labels) -> faiss.Index:
    """The index, or an IDMap around it, so that `add` can give these labels."""
    if _are_next(index, labels):
        return index
    return with_any_labels(index)


def add(index: faiss.Index, x: NDArray[np.float32], labels: Labels) -> None:
    if _are_next(index, labels):
        index.add(x)
    else:
        index.add_with_ids(x, labels)


def _are_next(index: faiss.Index, labels: Labels) -> bool:
    """Whether the index gives these very labels by itself."""
    counts = np.array_equal(labels, index.ntotal + np.arange(len(labels)))
    return counts and not isinstance(layer_with_labels(index), faiss.IndexIDMap)


def require_removable(index: faiss.Index) -> None:
    """Raises now what `remove` would. For the usual kinds of index, it takes no pass to know."""
    require_movable_codes(index, "nothing can be removed; build it again")
    if _surely_removes(index):
        return
    try:
        _remove(index, np.empty(0, np.int64), close_gaps=False)
    except RuntimeError as error:
        raise ValueError(
            f"Faiss cannot remove from its {type(innermost(index)).__name__} ({describe(error)}); "
            "build it again without those vectors"
        ) from None


def require_movable_codes(index: faiss.Index, outcome: str) -> None:
    """`outcome` says what cannot be done, and what to build instead."""
    for layer in layers(index):
        if isinstance(layer, faiss.IndexRefine):
            require_movable_codes(layer.refine_index, outcome)
        elif (width := getattr(layer, "bbs", _PACKERS_WIDTH)) != _PACKERS_WIDTH:
            raise ValueError(
                f"Faiss garbles the codes when it moves them between blocks of {width}, so "
                f"{outcome} without the _{width}"
            )


def _surely_removes(index: faiss.Index) -> bool:
    index = faiss.downcast_index(index)
    if isinstance(index, faiss.IndexPreTransform | faiss.IndexIDMap):
        return _surely_removes(index.index)
    if isinstance(index, faiss.IndexRefine):
        return _surely_removes(index.base_index) and _surely_removes(index.refine_index)
    return isinstance(index, faiss.IndexIVF | faiss.IndexFlatCodes | faiss.IndexFastScan)


def remove(index: faiss.Index, labels: Labels) -> faiss.Index:
    """Returns the index, or an IDMap around it, in which every other vector keeps its label."""
    index = with_any_labels(index)
    _remove(index, np.unique(labels), close_gaps=False)
    return index


def close_gaps(index: faiss.Index, gaps: Labels) -> None:
    """Lowers each label by the number of `gaps` below it. They ascend, and no vector has one."""
    layer = layer_with_labels(index)
    if isinstance(layer, faiss.IndexIDMap):
        table = id_array(layer.id_map)
        faiss.copy_array_to_vector(table - np.searchsorted(gaps, table), layer.id_map)
        if isinstance(layer, faiss.IndexIDMap2):
            layer.construct_rev_map()
    elif isinstance(layer, VlqIndex):
        _close_gaps_in_vlq(layer, gaps)
    elif layer is not None:
        with _without_direct_map(layer):
            _close_gaps_in_lists(layer, gaps)


def _close_gaps_in_vlq(ivf: VlqIndex, gaps: Labels) -> None:
    """It closes only the gaps that a removal makes, so they are filled, from the highest down."""
    code = ivf.sa_encode(np.ones((1, ivf.d), np.float32))
    step = max(ivf.ntotal // 4, 1 << 16)
    for start in reversed(range(0, len(gaps), step)):
        some = gaps[start : start + step]
        ivf.add_sa_codes(np.repeat(code, len(some), axis=0), some)
        _remove(ivf, some, close_gaps=True)
        ivf.renumber_ids = False


def _close_gaps_in_lists(ivf: faiss.IndexIVF, gaps: Labels) -> None:
    for kept in _of_lists(ivf):
        kept -= np.searchsorted(gaps, kept)


@contextmanager
def _without_direct_map(ivf: faiss.IndexIVF) -> Iterator[None]:
    """With one, a stock index removes by few kinds of selector, or not at all."""
    kind = ivf.direct_map.type
    ivf.set_direct_map_type(faiss.DirectMap.NoMap)
    try:
        yield
    finally:
        ivf.set_direct_map_type(kind)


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
    elif isinstance(index, VlqIndex):
        index.renumber_ids = close_gaps
        index.remove_ids(labels)
    elif isinstance(index, faiss.IndexIVF):
        with _without_direct_map(index):
            index.remove_ids(labels)
            clear_fast_scan_gaps(index)
            if close_gaps:
                _close_gaps_in_lists(index, labels)
    else:
        index.remove_ids(labels)
        clear_fast_scan_gaps(index)


def clear_fast_scan_gaps(index: faiss.Index) -> None:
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
