"""Merging the shards of a stock FastScan index, in place of Faiss's `merge_from`.

That writes beyond a list whose length is a multiple of a block's bytes. It also grows each list by
doubling, which leaves a third more memory in use than the index needs.
"""

from collections.abc import Iterable

import faiss
import numpy as np

from faiss_vlq._index import layers
from faiss_vlq._jobs.ids.labels import clear_fast_scan_gaps, require_movable_codes


class FastScanMerge:
    """Gives the lists of `whole` their final lengths, with room for `parts`, which `add` fills."""

    def __init__(self, whole: faiss.Index, parts: Iterable[faiss.Index]) -> None:
        self._whole, self._ivf = whole, layers.innermost(whole)
        require_movable_codes(whole, "these shards cannot be merged; build them")
        self._filled = _list_sizes(whole)
        totals = np.array(self._filled)
        for sizes in map(_list_sizes, parts):
            totals += sizes
        for cell, total in enumerate(totals.tolist()):
            self._ivf.invlists.resize(cell, total)
        self._total = int(totals.sum())
        packer = self._ivf.get_CodePacker()
        packer.thisown = False  # the list deletes it
        self._scratch = faiss.BlockInvertedLists(1, packer)

    def add(self, part: faiss.Index) -> None:
        ours, theirs, scratch = self._ivf.invlists, layers.innermost(part).invlists, self._scratch
        width, block_bytes = scratch.n_per_block, scratch.block_size
        for cell, count in enumerate(_list_sizes(part)):
            if not count:
                continue
            # The last block's vectors and the new ones are packed apart, and then copied back.
            full, left = divmod(self._filled[cell], width)
            self._filled[cell] = stop = self._filled[cell] + count
            room = -(-stop // width) * block_bytes
            ids = faiss.rev_swig_ptr(ours.get_ids(cell), stop)[full * width :]
            codes = faiss.rev_swig_ptr(ours.get_codes(cell), room)[full * block_bytes :]
            scratch.resize(0, 0)
            scratch.add_entries(0, left, faiss.swig_ptr(ids), faiss.swig_ptr(codes))
            scratch.add_entries(0, count, theirs.get_ids(cell), theirs.get_codes(cell))
            ids[:] = faiss.rev_swig_ptr(scratch.get_ids(0), len(ids))
            codes[:] = faiss.rev_swig_ptr(scratch.get_codes(0), len(codes))
        for layer in layers.layers(self._whole):
            layer.ntotal += part.ntotal
        if self._whole.ntotal == self._total:
            clear_fast_scan_gaps(self._ivf)


def _list_sizes(index: faiss.Index) -> list[int]:
    lists = layers.innermost(index).invlists
    return [lists.list_size(cell) for cell in range(lists.nlist)]
