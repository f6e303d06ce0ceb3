"""What IndexIVFVLQ and GpuIndexIVFVLQ share: index/vlq_index.h for Python.

A proxy holds no state. Faiss's methods reach the index through its virtual table, and the rest
through `_core`, so any number of proxies may stand for one index, or none.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, NoReturn

import faiss
import numpy as np
from numpy.typing import ArrayLike, NDArray

from faiss_vlq import _native
from faiss_vlq._arrays import address, checked
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss import loaded
from faiss_vlq._faiss.loaded import address_of, unhooked
from faiss_vlq._index.settings import SETTINGS, from_native, to_native, whole_number
from faiss_vlq._training import train_tables
from faiss_vlq._training.model import Model, Tables

MOMENTS = 4  # vlq::Moments::kFields

Derive = Callable[[int, _native.Shape], object]


def _fixed(name: str) -> property:
    """One of Faiss's fields, which the index would not follow if it changed."""
    field = getattr(faiss.IndexIVF, name)

    def refuse_change(index: "VlqIndex", value: object) -> None:
        if value != field.fget(index):
            raise ArgumentError(f"changing {name} is not supported by a VLQ index")

    return property(field.fget, refuse_change)


def _count(name: str) -> property:
    """One of Faiss's fields that is a setting too."""
    field = getattr(faiss.IndexIVF, name)

    def assign(index: "VlqIndex", value: int) -> None:
        count = to_native(name, value)
        index._core.set(name, float(count))
        field.fset(index, count)  # exactly, where a float has rounded it

    return property(field.fget, assign)


def _setting(name: str, doc: str) -> Any:
    def get(index: "VlqIndex") -> Any:
        return from_native(name, index._core.settings())

    def assign(index: "VlqIndex", value: Any) -> None:
        index._core.set(name, float(to_native(name, value)))

    return property(get, assign, doc=doc)


class VlqIndex(faiss.IndexIVF):  # type: ignore[misc]
    _classes: ClassVar[dict[str, type["VlqIndex"]]] = {}

    d, nlist, code_size = _fixed("d"), _fixed("nlist"), _fixed("code_size")
    metric_type, by_residual = _fixed("metric_type"), _fixed("by_residual")
    invlists = _fixed("invlists")
    nprobe, max_codes = _count("nprobe"), _count("max_codes")

    target_recall: float = _setting(
        "target_recall",
        """The share of its k nearest that each search aims to find, or 0 for a fixed effort.

        While it is above 0, searches ignore nprobe and alpha. Setting either turns it off.
        """,
    )
    alpha: float = _setting(
        "alpha",
        """The share of the probed cells' regions that a search scans, in (0, 1].

        Until it is set it is a floor: a search goes on while a region could hold one of the k best.
        """,
    )
    k_factor: float = _setting(
        "k_factor",
        """The most candidates that a second code ranks, as a multiple of k.

        Until it is set, a search may rank more where the first code's error calls for that.
        """,
    )
    link_breadth: int = _setting(
        "link_breadth", "How many of the best results have their links followed; 0 follows none."
    )
    coarse_search: str = _setting(
        "coarse_search",
        'How cells are found with a flat quantizer: "fast", or "exact" to compare all of them.',
    )
    kernel: str = _setting(
        "kernel", 'How distances are computed: "bias", or "paper" for the 2m lookups of the paper.'
    )
    train_rounds: int = _setting(
        "train_rounds", "Rounds in which train fits all tables together; 0 is the paper's method."
    )
    encode_beam: int = _setting(
        "encode_beam", "How many lines add tries for each vector; 1 is the paper's method."
    )
    renumber_ids: bool = _setting(
        "renumber_ids",
        "Whether ids are positions, as in a flat index: remove_ids closes the gaps it leaves.",
    )

    def __init_subclass__(cls) -> None:
        cls._classes.setdefault(cls.__name__, cls)

    def _build(self, quantizer: faiss.Index, shape: _native.Shape, derive: Derive) -> None:
        """The body of a constructor. `derive(shell, shape)` makes the native half."""
        if not isinstance(quantizer, faiss.Index):
            raise TypeError(f"the quantizer must be a faiss.Index, not {type(quantizer).__name__}")
        if quantizer.d != shape.d:
            raise ArgumentError(f"the quantizer has d={quantizer.d}, but the index has d={shape.d}")
        shell = faiss.IndexIVFFlat(quantizer, shape.d, 1, shape.metric)
        convert(shell, shape, derive)
        self.this = unhooked("extract_index_ivf")(shell).this  # the same, typed as an IndexIVF
        shell.this.disown()
        self.this.acquire()
        self.referenced_objects = [quantizer]

    @property
    def _core(self) -> _native.VlqIndex:
        return _native.VlqIndex.find(address_of(self))

    @property
    def nedge(self) -> int:
        """The number of lines, and so of regions, in a cell."""
        return self._core.shape.nedge

    @property
    def m(self) -> int:
        """The number of PQ sub-quantizers."""
        return self._core.shape.m

    @property
    def nbits(self) -> int:
        """The bits of each sub-quantizer."""
        return self._core.shape.nbits

    @property
    def sq_bits(self) -> int:
        """The bits a dimension of the second code, or 0 without one."""
        return self._core.shape.sq_bits

    @property
    def direct_map(self) -> faiss.DirectMap:
        """Faiss's map from ids to places, with its offsets brought up to date."""
        self._core.refresh_direct_map()
        return loaded.extension.IndexIVF_direct_map_get(self)

    @property
    def pq(self) -> NoReturn:
        raise AttributeError("pq is not supported by a VLQ index; its sizes are .m and .nbits")

    def merge_from(self, otherIndex: faiss.Index, add_id: int = 0) -> None:
        """Moves in the vectors of an index with the same training, adding `add_id` to their ids."""
        super().merge_from(otherIndex, add_id)

    def make_links(self, n: int) -> None:
        """Gives each stored vector that lacks them `n` links to its neighbours; 0 drops them all.

        Searches wait until it has ended. If it is interrupted, the index stays as it was.
        """
        self._core.make_links(whole_number("n", n, 0, _native.MOST_LINKS), bool(self.verbose))

    @property
    def _link_count(self) -> int:
        return self._core.link_count()

    @property
    def _settings(self) -> dict[str, Any]:
        """All of SETTINGS. Assigning some restores them, and no other changes in consequence."""
        settings = self._core.settings()
        return {name: from_native(name, settings) for name in SETTINGS}

    @_settings.setter
    def _settings(self, values: dict[str, Any]) -> None:
        settings = self._core.settings()
        for name, value in values.items():
            setattr(settings, name, to_native(name, value))
        self._core.set_settings(settings)

    @property
    def _direct_map_type(self) -> int:
        return self._core.direct_map_type()

    @property
    def _model(self) -> Model | None:
        native = self._core.new_model()
        return None if native is None else Model.from_native(native)

    def _train_tables(self, x: NDArray[np.float32], **options: Any) -> Tables:
        return train_tables(x, **options)

    def _set_model(self, model: Model) -> None:
        """Makes an empty index a trained one. Filling the quantizer is left to the caller."""
        self._core.set_model(model.native)

    def _copy_from(self, other: "VlqIndex") -> None:
        """Becomes a copy of an index of the same shape, in all but the quantizer."""
        self._core.copy_from(other._core)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Keeps other threads from changing the index."""
        core = self._core
        try:
            core.begin_reading()
            yield
        finally:
            core.end_reading()

    def _allocated_bytes(self) -> int:
        return self._core.allocated_bytes()

    def _moments(self) -> NDArray[np.int64]:
        """Sums over each region's vectors. Those of shards add up to those of the whole."""
        moments = np.empty((self.nlist, self.nedge, MOMENTS), np.int64)
        self._core.moments(address(moments))
        return moments

    def _set_statistics(self, moments: ArrayLike | None) -> None:
        """Until the index changes, it scans the regions that one with these moments would."""
        if moments is None:
            self._core.set_statistics(0)
        else:
            moments = checked("moments", moments, np.int64, self.nlist, self.nedge, MOMENTS)
            self._core.set_statistics(address(moments))


def convert(shell: faiss.IndexIVFFlat, shape: _native.Shape, derive: Derive) -> None:
    """Turns a new IndexIVFFlat, wherever it lies, into a VLQ index with the default settings."""
    shell.nlist, shell.code_size, shell.by_residual = shape.nlist, shape.code_size(), True
    shell.cp.spherical = False
    derive(address_of(shell), shape)


def retyped(proxy: Any, owner: object) -> Any:
    """Gives a new proxy of Faiss's the class of its VLQ index, if it stands for one.

    It then keeps `owner` alive, so `extract_index_ivf(read_index(path))` is safe.
    """
    if type(proxy) is faiss.IndexIVF and (core := _native.VlqIndex.find(address_of(proxy))):
        object.__setattr__(proxy, "__class__", VlqIndex._classes[core.kind])
        proxy.referenced_objects = [owner]
    return proxy
