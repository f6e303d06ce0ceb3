"""A trained line quantizer and product quantizer: core/model and core/encode for Python."""

from dataclasses import dataclass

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
    rotation: NDArray[np.float32]  # (d, d) with orthonormal rows, or empty for none
    centroids: NDArray[np.float32]  # (nlist, d)
    edges: NDArray[np.int32]  # (nlist, nedge)
    lambda_min: float  # lambda = lambda_min + lambda_step * byte
    lambda_step: float
    codebooks: NDArray[np.float32]  # (m, ksub, dsub)
    rank_whole_lines: bool = False
    parallel_weight: float = 0.0


def make_shape(d: int, nlist: int, nedge: int, m: int, nbits: int, metric: int) -> _native.Shape:
    """The shape with these sizes, or an error that says which would do."""
    if metric not in (faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT):
        raise ArgumentError(
            f"metric {metric} is not supported; use faiss.METRIC_L2 or faiss.METRIC_INNER_PRODUCT"
        )
    shape = _native.Shape()
    shape.metric = int(metric)
    for name, size in {"d": d, "nlist": nlist, "nedge": nedge, "m": m, "nbits": nbits}.items():
        if not 0 <= size < 2**31 or size != int(size):
            raise ArgumentError(f"{name} is {size}; it must be a positive integer below 2**31")
        setattr(shape, name, int(size))
    shape.check()
    return shape


class Model:
    """Immutable, so indexes share one freely. Vectors go in and out in input space."""

    native: _native.SharedModel

    def __init__(self, tables: Tables, metric: int) -> None:
        centroids = checked("centroids", tables.centroids, np.float32, None, None)
        nlist, d = centroids.shape
        mean = checked("mean", tables.mean, np.float32, d)
        edges = checked("edges", tables.edges, np.int32, nlist, None)
        m, ksub, _ = checked("codebooks", tables.codebooks, np.float32, None, None, None).shape
        shape = make_shape(d, nlist, edges.shape[1], m, ksub.bit_length() - 1, metric)
        codebooks = checked("codebooks", tables.codebooks, np.float32, m, shape.ksub(), d // m)

        native = _native.TablesView()
        native.mean, native.centroids = address(mean), address(centroids)
        native.edges, native.codebooks = address(edges), address(codebooks)
        if tables.rotation.size:
            rotation = checked("rotation", tables.rotation, np.float32, d, d)
            native.rotation = address(rotation)
        native.scale, native.parallel_weight = float(tables.scale), float(tables.parallel_weight)
        native.lambda_min, native.lambda_step = float(tables.lambda_min), float(tables.lambda_step)
        native.rank_whole_lines = bool(tables.rank_whole_lines)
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
        rotated = shape.d if native.rotation else 0
        return Tables(
            mean=view(native.mean, np.float32, (shape.d,), owner),
            scale=native.scale,
            rotation=view(native.rotation, np.float32, (rotated, rotated), owner),
            centroids=view(native.centroids, np.float32, (shape.nlist, shape.d), owner),
            edges=view(native.edges, np.int32, (shape.nlist, shape.nedge), owner),
            lambda_min=native.lambda_min,
            lambda_step=native.lambda_step,
            codebooks=view(
                native.codebooks, np.float32, (shape.m, shape.ksub(), shape.dsub()), owner
            ),
            rank_whole_lines=native.rank_whole_lines,
            parallel_weight=native.parallel_weight,
        )

    def assign(self, x: ArrayLike) -> NDArray[np.int64]:
        """Each vector's nearest cell."""
        x = checked("x", x, np.float32, None, self.shape.d)
        cells = np.empty(len(x), np.int64)
        self.native.assign(len(x), address(x), address(cells))
        return cells

    def descend(self, x: ArrayLike, cells: ArrayLike) -> NDArray[np.int64]:
        """`cells`, each moved along edges for as long as that brings it nearer its vector."""
        x = checked("x", x, np.float32, None, self.shape.d)
        nearer = checked("cells", cells, np.int64, len(x)).copy()
        self.native.descend(len(x), address(x), address(nearer))
        return nearer

    def encode(self, x: ArrayLike, cells: ArrayLike, beam: int = 1) -> NDArray[np.uint8]:
        """One row of [edge][lambda][PQ bytes] for each vector."""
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
