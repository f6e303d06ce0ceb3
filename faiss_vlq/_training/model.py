"""A trained line quantizer and product quantizer: core/model and core/encode for Python."""

from dataclasses import dataclass, field

import faiss
import numpy as np
from numpy.typing import ArrayLike, NDArray

from faiss_vlq import _native
from faiss_vlq._arrays import address, checked, view
from faiss_vlq._errors import ArgumentError


@dataclass(frozen=True, eq=False)
class Tables:
    """What training produces, in model space: x' = rotation @ ((x - mean) * scale)."""

    mean: NDArray[np.float32]  # (d,)
    scale: float  # a power of two
    rotation: NDArray[np.float32]  # (d, d); or (2, rank, d), see core/model/rotation.h; or empty
    centroids: NDArray[np.float32]  # (nlist, d)
    edges: NDArray[np.int32]  # (nlist, nedge)
    lambda_min: float  # lambda = lambda_min + lambda_step * byte
    lambda_step: float
    codebooks: NDArray[np.float32]  # (m, ksub, dsub), padded with zeros where m does not divide d
    rank_whole_lines: bool = False
    parallel_weight: float = 0.0
    rays: bool = False
    # Empty without a second code. See SecondTables in core/model/second_code.h.
    second_order: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    second_widths: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    second_steps: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))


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
        centroids = checked("centroids", tables.centroids, np.float32, None, None)
        nlist, d = centroids.shape
        mean = checked("mean", tables.mean, np.float32, d)
        edges = checked("edges", tables.edges, np.int32, nlist, None)
        m, ksub, _ = checked("codebooks", tables.codebooks, np.float32, None, None, None).shape
        sq_bits = int(tables.second_widths.sum()) // max(len(tables.second_widths), 1)
        shape = make_shape(d, nlist, edges.shape[1], m, ksub.bit_length() - 1, metric, sq_bits)
        codebooks = checked(
            "codebooks", tables.codebooks, np.float32, m, shape.ksub(), shape.dsub()
        )

        native = _native.TablesView()
        native.mean, native.centroids = address(mean), address(centroids)
        native.edges, native.codebooks = address(edges), address(codebooks)
        if tables.rotation.size:
            rank = native.rotation_rank = tables.rotation.shape[1] * (tables.rotation.ndim == 3)
            rotation = checked("rotation", tables.rotation, np.float32, *rotation_shape(d, rank))
            native.rotation = address(rotation)
        if sq_bits:
            order = checked("second_order", tables.second_order, np.int32, d)
            widths = checked("second_widths", tables.second_widths, np.uint8, shape.sq_rows())
            steps = checked("second_steps", tables.second_steps, np.float32, d)
            native.second_order, native.second_widths = address(order), address(widths)
            native.second_steps = address(steps)
        native.scale, native.parallel_weight = float(tables.scale), float(tables.parallel_weight)
        native.lambda_min, native.lambda_step = float(tables.lambda_min), float(tables.lambda_step)
        native.rank_whole_lines, native.rays = bool(tables.rank_whole_lines), bool(tables.rays)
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
        shape, native, owner = self.shape, self.native.tables(), self.native
        rotated = rotation_shape(shape.d if native.rotation else 0, native.rotation_rank)
        second = shape.d if shape.sq_bits else 0
        return Tables(
            mean=view(native.mean, np.float32, (shape.d,), owner),
            scale=native.scale,
            rotation=view(native.rotation, np.float32, rotated, owner),
            centroids=view(native.centroids, np.float32, (shape.nlist, shape.d), owner),
            edges=view(native.edges, np.int32, (shape.nlist, shape.nedge), owner),
            lambda_min=native.lambda_min,
            lambda_step=native.lambda_step,
            codebooks=view(
                native.codebooks, np.float32, (shape.m, shape.ksub(), shape.dsub()), owner
            ),
            rank_whole_lines=native.rank_whole_lines,
            parallel_weight=native.parallel_weight,
            rays=native.rays,
            second_order=view(native.second_order, np.int32, (second,), owner),
            second_widths=view(native.second_widths, np.uint8, (shape.sq_rows(),), owner),
            second_steps=view(native.second_steps, np.float32, (second,), owner),
        )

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
