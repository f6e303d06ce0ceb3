"""Hooks on the methods of IndexIVF that are not virtual, and on its inverted lists."""

from typing import Any

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._hooks.replace import Native, hook, hook_function
from faiss_vlq._index.wrapped import as_vlq, vlq_leaves

ON_DISK_REFUSAL = (
    "replace_invlists, and with it on-disk lists, is not supported by a VLQ index; use merge_from "
    "or `faiss-vlq merge`, and read the result with faiss.IO_FLAG_MMAP"
)


class VlqLists(faiss.InvertedLists):  # type: ignore[misc]
    """What downcast_InvertedLists makes of a VLQ index's lists."""

    def permute_invlists(self, order: Any) -> None:
        """Cell i becomes the old cell order[i]. The caller permutes the quantizer."""
        index = _native.VlqIndex.find(_native.VlqIndex.index_of_lists(address_of(self)))
        if index is None:
            raise RuntimeError("the index of these lists has been deleted")
        index.permute_cells(address_of(order))


def install() -> None:
    hook("IndexIVF_make_direct_map")(_make_direct_map)
    hook("IndexIVF_set_direct_map_type")(_set_direct_map_type)
    hook("IndexIVF_search_and_return_codes")(_search_and_return_codes)
    hook("IndexIVF_replace_invlists")(_replace_invlists)
    hook("downcast_InvertedLists")(_downcast)
    hook("InvertedLists_merge_from", "DirectMap_remove_ids")(_change_in_parallel)
    hook("search_with_distance_to_code", optional=True)(_scan_in_parallel)
    hook_function(faiss.IndexIVF.add_sa_codes, _add_sa_codes)


def _are_ours(lists: object) -> bool:
    return isinstance(lists, faiss.InvertedLists) and _native.VlqIndex.are_vlq_lists(
        address_of(lists)
    )


def _make_direct_map(native: Native, index: faiss.IndexIVF, wanted: bool = True) -> None:
    if (ours := as_vlq(index)) is None:
        native(index, wanted)
    else:
        ours._core.set_direct_map_type(faiss.DirectMap.Array if wanted else faiss.DirectMap.NoMap)


def _set_direct_map_type(native: Native, index: faiss.IndexIVF, kind: int) -> None:
    if (ours := as_vlq(index)) is None:
        native(index, kind)
    else:
        ours._core.set_direct_map_type(kind)


def _search_and_return_codes(native: Native, index: faiss.IndexIVF, *args: Any) -> None:
    if (ours := as_vlq(index)) is None:
        native(index, *args)
        return
    n, x, k, distances, labels, codes, *rest = args
    with_cells, params = rest + [False, None][len(rest) :]
    if not isinstance(params, faiss.SearchParameters | None):
        raise TypeError(f"params must be faiss.SearchParameters, not {type(params).__name__}")
    outputs = address_of(distances), address_of(labels), address_of(codes)
    ours._core.search_for_codes(
        int(n), address_of(x), int(k), *outputs, bool(with_cells), address_of(params)
    )


def _replace_invlists(native: Native, index: faiss.IndexIVF, *args: Any) -> None:
    if (ours := as_vlq(index)) is None:
        native(index, *args)
        return
    ours.ntotal = ours._core.size()  # callers set it for the new lists beforehand
    raise RuntimeError(ON_DISK_REFUSAL)


def _add_sa_codes(native: Native, index: faiss.IndexIVF, codes: Any, ids: Any = None) -> None:
    """Faiss 1.10 lets go of `ids` before it reads them, so they are held here."""
    native(index, codes, ids)


def _downcast(native: Native, lists: faiss.InvertedLists) -> Any:
    proxy = native(lists)
    if _are_ours(proxy):
        proxy.__class__ = VlqLists
    return proxy


def _change_in_parallel(native: Native, *args: Any) -> Any:
    """Our lists would refuse the change inside a parallel loop, and that ends the process."""
    for lists in filter(_are_ours, args):
        lists.resize(0, 0)  # raises
    return native(*args)


def _scan_in_parallel(native: Native, index: faiss.Index, *args: Any) -> Any:
    """The same goes for asking for a list scanner."""
    for ours in vlq_leaves(index):
        ours.get_InvertedListScanner()  # raises
    return native(index, *args)
