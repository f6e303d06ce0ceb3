"""A trained line quantizer and product quantizer: core/model and core/encode for Python."""

from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, get_args

import faiss
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from faiss_vlq import _native
from faiss_vlq._arrays import address, checked, view
from faiss_vlq._errors import ArgumentError
from faiss_vlq._training.rows import Floats


class Array(NamedTuple):
    """How a table is laid out. Each word of `dims` names an attribute or a method of a Shape."""

    dtype: DTypeLike
    dims: str
    optional: bool = False  # whether it may be empty


def _empty() -> NDArray[Any]:
    return np.empty(0, np.float32)


@dataclass(frozen=True, eq=False)
class Tables:
    """What training produces. core/model/tables.h explains each field, under the same name."""

    mean: Annotated[Floats, Array(np.float32, "d")]
    scale: float
    rotation: Annotated[Floats, Array(np.float32, "d d", optional=True)]
    centroids: Annotated[Floats, Array(np.float32, "nlist d")]
    edges: Annotated[NDArray[np.int32], Array(np.int32, "nlist nedge")]
    lambda_min: float
    lambda_step: float
    codebooks: Annotated[Floats, Array(np.float32, "m ksub dsub")]
    rank_whole_lines: bool = False
    parallel_weight: float = 0.0
    rays: bool = False
    second_order: Annotated[NDArray[np.int32], Array(np.int32, "d", optional=True)] = field(
        default_factory=_empty
    )
    second_widths: Annotated[NDArray[np.uint8], Array(np.uint8, "sq_rows", optional=True)] = field(
        default_factory=_empty
    )
    second_steps: Annotated[Floats, Array(np.float32, "d", optional=True)] = field(
        default_factory=_empty
    )
    cell_lengths: Annotated[Floats, Array(np.float32, "nlist", optional=True)] = field(
        default_factory=_empty
    )
    query_map: Annotated[Floats, Array(np.float32, "d d", optional=True)] = field(
        default_factory=_empty
    )
    has_plain_second_code: bool = False
    usual_error: float = 0.0
    gains: Annotated[NDArray[np.uint8], Array(np.uint8, "nlist", optional=True)] = field(
        default_factory=_empty
    )
    compact: bool = False

    @property
    def rotation_rank(self) -> int:
        """0 unless the rotation is kept as reflections; see core/model/rotation.h."""
        return int(self.rotation.shape[1]) if self.rotation.ndim == 3 else 0


_TYPES = Tables.__annotations__
VALUES: dict[str, Any] = {name: kind for name, kind in _TYPES.items() if kind in (float, bool)}
ARRAYS: dict[str, Array] = {
    name: get_args(_TYPES[name])[1] for name in _TYPES if name not in VALUES
}


def array_shape(
    name: str, shape: _native.Shape, rotation_rank: int, additive: bool
) -> tuple[int, ...]:
    """The shape of one of ARRAYS, if it is not empty."""
    if name == "rotation":
        return rotation_shape(shape.d, rotation_rank)
    if name == "codebooks" and additive:
        return shape.m, shape.ksub(), shape.d
    sizes = (getattr(shape, dim) for dim in ARRAYS[name].dims.split())
    return tuple(size() if callable(size) else size for size in sizes)


def make_shape(
    d: int, nlist: int, nedge: int, m: int, nbits: int, metric: int, sq_bits: int = 0
) -> _native.Shape:
    """The shape with these sizes, or an error that says which would do."""
    if metric not in (faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT):
        raise ArgumentError(
            f"metric {metric} is not supported; use faiss.METRIC_L2 or faiss.METRIC_INNER_PRODUCT"
        )
    shape = _native.Shape()
    shape.metric = int(metric)
    sizes = {"d": d, "nlist": nlist, "nedge": nedge, "m": m, "nbits": nbits, "sq_bits": sq_bits}
    for name, size in sizes.items():
        if not 0 <= size < 2**31 or size != int(size):
            raise ArgumentError(f"{name} is {size}; it must be a positive integer below 2**31")
        setattr(shape, name, int(size))
    shape.check()
    return shape


def rotation_shape(d: int, rank: int) -> tuple[int, ...]:
    return (2, rank, d) if rank else (d, d)


class Model:
    """Immutable, so indexes share one freely. Vectors go in and out in input space."""

    native: _native.SharedModel

    def __init__(self, tables: Tables, metric: int) -> None:
        nlist, d = checked("centroids", tables.centroids, np.float32, None, None).shape
        nedge = checked("edges", tables.edges, np.int32, nlist, None).shape[1]
        m, ksub, _ = checked("codebooks", tables.codebooks, np.float32, None, None, None).shape
        sq_bits = int(tables.second_widths.sum()) // max(len(tables.second_widths), 1)
        shape = make_shape(d, nlist, nedge, m, ksub.bit_length() - 1, metric, sq_bits)

        native = _native.TablesByName()
        for name in (*VALUES, "rotation_rank"):
            native.set_value(name, float(getattr(tables, name)))
        for name, layout in ARRAYS.items():
            array = getattr(tables, name)
            if layout.optional and array.size == 0:
                continue
            wanted = array_shape(name, shape, tables.rotation_rank, tables.gains.size > 0)
            array = checked(name, array, layout.dtype, *wanted)
            native.set_array(name, address(array), array.nbytes)
        self.native = _native.SharedModel(shape, native)

    @classmethod
    def from_native(cls, native: _native.SharedModel) -> "Model":
        model = cls.__new__(cls)
        model.native = native
        return model

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.native.equals(other.native)

    @property
    def shape(self) -> _native.Shape:
        return self.native.shape()

    @property
    def tables(self) -> Tables:
        """Read-only views of the model's own memory."""
        shape, rank = self.shape, int(self.native.value("rotation_rank"))
        found = {name: kind(self.native.value(name)) for name, kind in VALUES.items()}
        additive = bool(self.native.array("gains"))
        for name, layout in ARRAYS.items():
            start = self.native.array(name)
            sizes = (0,) * len(layout.dims.split())
            if start:
                sizes = array_shape(name, shape, rank, additive)
            found[name] = view(start, layout.dtype, sizes, self.native)
        return Tables(**found)

    def input_centroids(self) -> NDArray[np.float32]:
        """The centroids as a quantizer holds them, rounded alike on all machines."""
        centroids = np.empty((self.shape.nlist, self.shape.d), np.float32)
        self.native.input_centroids(address(centroids))
        return centroids

    def assign(self, x: ArrayLike, fast: bool = False) -> NDArray[np.int64]:
        """Each vector's nearest cell; if `fast`, by the fast coarse step."""
        x = checked("x", x, np.float32, None, self.shape.d)
        cells = np.empty(len(x), np.int64)
        self.native.assign(len(x), address(x), address(cells), fast)
        return cells

    def descend(self, x: ArrayLike, cells: ArrayLike) -> NDArray[np.int64]:
        """`cells`, each moved along edges for as long as that brings it nearer its vector."""
        x = checked("x", x, np.float32, None, self.shape.d)
        nearer = checked("cells", cells, np.int64, len(x)).copy()
        self.native.descend(len(x), address(x), address(nearer))
        return nearer

    def encode(self, x: ArrayLike, cells: ArrayLike, beam: int = 1) -> NDArray[np.uint8]:
        """One row of [edge][lambda][PQ bytes][second code] for each vector."""
        if beam < 1:
            raise ArgumentError(f"beam is {beam}; it must be at least 1")
        x = checked("x", x, np.float32, None, self.shape.d)
        cells = checked("cells", cells, np.int64, len(x))
        codes = np.empty((len(x), self.shape.code_size()), np.uint8)
        self.native.encode(len(x), address(x), address(cells), int(beam), address(codes))
        return codes

    def decode(self, cells: ArrayLike, codes: ArrayLike) -> NDArray[np.float32]:
        codes = checked("codes", codes, np.uint8, None, self.shape.code_size())
        cells = checked("cells", cells, np.int64, len(codes))
        x = np.empty((len(codes), self.shape.d), np.float32)
        self.native.decode(len(codes), address(cells), address(codes), address(x))
        return x

    def errors(self, x: Floats, fast: bool = False) -> NDArray[np.float64]:
        """How well each vector would be stored, in the units of `usual_error`."""
        cells = self.assign(x, fast)
        differences = x.astype(np.float64) - self.decode(cells, self.encode(x, cells))
        squares: NDArray[np.float64] = np.square(differences * self.native.value("scale")).sum(1)
        return squares
