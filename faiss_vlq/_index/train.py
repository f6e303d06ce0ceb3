"""IndexIVF's train: between the index and its quantizer on one side, and _training on the other."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import faiss
import numpy as np
from numpy.typing import ArrayLike

from faiss_vlq import _training
from faiss_vlq._arrays import checked, default_errors, view
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.fields import index_at
from faiss_vlq._faiss.loaded import address_of, reconstructed
from faiss_vlq._faiss.wrapper_parts import take_apart
from faiss_vlq._index.base import VlqIndex
from faiss_vlq._index.wrapped import as_vlq, children
from faiss_vlq._training.model import Model, Tables
from faiss_vlq._training.rows import Floats, sample

_TRAINS_ALONE = 1  # quantizer_trains_alone: training the quantizer is what makes its centroids
_ROWS_FOR_USUAL_ERROR = 1000

Transforms = list[faiss.VectorTransform]

# By the address of a VLQ index that is being trained: its typical queries, and the transforms that
# they must pass to reach it. Faiss's wrappers hand on only the vectors, and maybe to other threads.
_queries: dict[int, tuple[Floats, Transforms]] = {}


@default_errors()
def train_at(index_address: int, n: int, x_address: int, cells_address: int) -> None:
    """What the native index calls. With cells, the vectors are residuals from their centroids."""
    index = index_at(index_address)
    x = view(x_address, np.float32, (n, index.d), None)
    if cells_address:
        cells = view(cells_address, np.int64, (n,), None).copy()
        x = x + _centroids(faiss.downcast_index(index.quantizer))[cells]
    try:
        _train(index, x)
    except BaseException as error:
        # The traceback outlives the caller's vectors, which its frames have views of.
        del x
        traceback.clear_frames(error.__traceback__)
        raise


def train_with_queries_at(
    index_address: int, n: int, x_address: int, query_count: int, queries_address: int
) -> None:
    """What the native index calls. A wrapper around a VLQ index may take its place."""
    index = index_at(index_address)
    queries = view(queries_address, np.float32, (query_count, index.d), None).copy()
    with _offering(index, checked_queries(queries, index.d)):
        index.train_c(n, faiss.cast_integer_to_float_ptr(x_address))


def checked_queries(queries: ArrayLike, d: int) -> Floats:
    rows: Floats = checked("the array of queries", queries, np.float32, None, d)
    if len(bad := np.flatnonzero(~np.isfinite(rows).all(axis=1))):
        raise ArgumentError(f"query {bad[0]} holds NaN or infinity")
    if len(rows) and not rows.any():
        raise ArgumentError("the queries are all zero; give some that are like those to come")
    return rows


@contextmanager
def _offering(index: faiss.Index, queries: Floats) -> Iterator[None]:
    """Has each VLQ index in `index` fit itself to the queries, if it is trained meanwhile."""
    paths = dict(_paths(index, []))
    _queries.update({address: (queries, transforms) for address, transforms in paths.items()})
    try:
        yield
    finally:
        for address in paths:
            _queries.pop(address, None)


def _paths(index: faiss.Index, above: Transforms) -> Iterator[tuple[int, Transforms]]:
    """The address of each VLQ index in `index`, and the transforms in front of it."""
    if as_vlq(index) is not None:
        yield address_of(index), above
    elif parts := take_apart(index):
        for child in parts.children[:-1]:
            yield from _paths(child, above)
        yield from _paths(parts.children[-1], above + parts.transforms)
    else:
        for child in children(index):
            yield from _paths(child, above)


def _offered_queries(index: VlqIndex) -> Floats | None:
    """By now, the wrappers have trained their transforms."""
    if address_of(index) not in _queries:
        return None
    queries, transforms = _queries[address_of(index)]
    for transform in transforms:
        queries = transform.apply(queries)
    return checked_queries(queries, index.d)


def check_training(index: VlqIndex, n: int) -> tuple[bool, bool]:
    """Refuses what cannot work. Says if the quantizer has its centroids, or else makes its own."""
    quantizer, nlist = index.quantizer, index.nlist
    if quantizer is None:
        raise ArgumentError("the index has no quantizer")
    if quantizer.d != index.d or (quantizer.is_trained and quantizer.ntotal not in (0, nlist)):
        raise ArgumentError(
            f"the quantizer holds {quantizer.ntotal} centroids of d={quantizer.d}; it must be "
            f"empty or hold nlist={nlist}, with d={index.d}"
        )
    if index.d > _training.MOST_DIMENSIONS:
        raise ArgumentError(
            f"d={index.d} is too large to train; use at most {_training.MOST_DIMENSIONS} dimensions"
        )
    given = quantizer.is_trained and quantizer.ntotal == nlist
    alone = not given and index.quantizer_trains_alone in (_TRAINS_ALONE, chr(_TRAINS_ALONE))
    least = _training.min_training_vectors(nlist, index.nbits, given or alone)
    if n < least:
        raise ArgumentError(
            f"{n} training vectors are too few for nlist={nlist} and {2**index.nbits} PQ "
            f"codewords; give at least {least}, and preferably {39 * least}"
        )
    return given, alone


def _train(index: VlqIndex, x: Floats) -> None:
    given, alone = check_training(index, len(x))
    quantizer, nlist = faiss.downcast_index(index.quantizer), index.nlist
    if alone:
        quantizer.train(x)
    if alone and quantizer.ntotal != nlist:
        raise ArgumentError(f"the quantizer made {quantizer.ntotal} centroids, not nlist={nlist}")

    tables = index._train_tables(
        x,
        nlist=nlist,
        nedge=index.nedge,
        m=index.m,
        nbits=index.nbits,
        sq_bits=index.sq_bits,
        metric=index.metric_type,
        rounds=index.train_rounds,
        centroids=_centroids(quantizer) if given or alone else None,
        queries=_offered_queries(index),
        kmeans=lambda vectors, k: _kmeans(index, quantizer, vectors, k),
        verbose=index.verbose,
    )
    model = _with_usual_error(tables, index.metric_type, x)
    if given or alone:
        index._set_model(model)
        return
    try:
        centroids = model.input_centroids()
        if not quantizer.is_trained:
            quantizer.train(centroids)
        quantizer.add(centroids)
        index._set_model(model)
    except BaseException:
        if index._model != model:
            quantizer.reset()
        raise


def _with_usual_error(tables: Tables, metric: int, x: Floats) -> Model:
    errors = Model(tables, metric).errors(x[sample(len(x), _ROWS_FOR_USUAL_ERROR)])
    usual = np.quantile(np.minimum(errors, np.finfo(np.float32).max), 0.99)
    return Model(replace(tables, usual_error=float(usual)), metric)


def _centroids(quantizer: faiss.Index) -> Floats:
    if (ivf := faiss.try_extract_index_ivf(quantizer)) and not isinstance(ivf, VlqIndex):
        quantizer = faiss.clone_index(quantizer)  # the direct map must not change the user's
        faiss.extract_index_ivf(quantizer).make_direct_map()
    centroids = reconstructed(quantizer)
    if len(bad := np.flatnonzero(~np.isfinite(centroids).all(axis=1))):
        raise ArgumentError(f"centroid {bad[0]} of the quantizer holds NaN or infinity")
    return centroids


def _kmeans(index: VlqIndex, quantizer: faiss.Index, x: Floats, k: int) -> Floats:
    """Faiss's k-means with the index's `cp`. It is always by L2, as that keeps residuals small."""
    clustering = faiss.Clustering(index.d, k, index.cp)
    clustering.spherical = clustering.int_centroids = False
    clustering.verbose = index.cp.verbose or index.verbose
    assigner = index.clustering_index
    if assigner is None or assigner.metric_type != faiss.METRIC_L2:
        assigner = _flat_l2_beside(faiss.downcast_index(assigner) or quantizer)
    try:
        clustering.train(np.ascontiguousarray(x), assigner)
    finally:
        assigner.reset()
    centroids: Floats = faiss.vector_to_array(clustering.centroids).reshape(k, index.d)
    return centroids


def _flat_l2_beside(index: faiss.Index) -> faiss.Index:
    """A flat L2 index, on the GPU of `index` if that is a flat index on one."""
    if not (hasattr(faiss, "GpuIndexFlat") and isinstance(index, faiss.GpuIndexFlat)):
        return faiss.IndexFlatL2(index.d)
    config = faiss.GpuIndexFlatConfig()
    config.device = index.getDevice()
    return faiss.GpuIndexFlatL2(index.getResources(), index.d, config)
