"""Training: from sample vectors to the tables of a model."""

from dataclasses import replace

import faiss
import numpy as np

from faiss_vlq._native import MOST_ADDITIVE
from faiss_vlq._training import additive, clustering, query_space
from faiss_vlq._training.batch import encode_batch, typical
from faiss_vlq._training.cell_lengths import cell_lengths
from faiss_vlq._training.cells import KMeans, are_many, assign, cluster_in_two_levels
from faiss_vlq._training.edges import choose_edges, nearest_edges
from faiss_vlq._training.joint import train_jointly
from faiss_vlq._training.levels import refit_levels
from faiss_vlq._training.model import Tables
from faiss_vlq._training.reflections import fit_reflections, reflect
from faiss_vlq._training.rotation import fit_rotation, straightened
from faiss_vlq._training.rows import Floats, Ints, sample
from faiss_vlq._training.schedule import visited_share
from faiss_vlq._training.second_code import query_sample, second_code_samples, with_second_code
from faiss_vlq._training.space import centre, fit_space, halved_if_harmless, narrowed_centroids
from faiss_vlq._training.state import Encode, TrainingState
from faiss_vlq._training.threads import serial_blas

MOST_DIMENSIONS = 65536

# Dimensions beyond which a d x d rotation costs more than it gains. Reflections train faster at 768
# too, but there they lose half the recall of queries that are unlike the base (states-gpt2).
_MOST_DENSE = 1024
_RESIDUALS = 65536  # that the first codebooks are fitted to
_KMEANS_VECTORS_A_CELL = 40  # below which Faiss warns
# Of a residual's squared length: the most that rounding may move a residual, and a centroid. The
# code then mends most of a centroid's move.
_HARMLESS, _HARMLESS_TO_CENTROIDS = 1e-3, 4e-3
# For inner product, the squared error along a vector is added to the loss this many more times.
_PARALLEL_WEIGHT = 3.0


def min_training_vectors(nlist: int, nbits: int, trained_quantizer: bool) -> int:
    """One vector for each codeword, and for each centroid that is still to be found."""
    return max(1 << nbits, 0 if trained_quantizer else nlist)


def train_tables(
    x: Floats,
    *,
    nlist: int,
    nedge: int,
    m: int,
    nbits: int,
    metric: int,
    rounds: int,
    sq_bits: int = 0,
    centroids: Floats | None = None,
    queries: Floats | None = None,
    kmeans: KMeans = clustering.kmeans,
    encode: Encode | None = None,
    verbose: bool = False,
) -> Tables:
    """Trains on finite vectors `x`. With no `rounds`, this is the paper's method.

    `centroids`, if given, are kept as they are. `queries`, if given, are typical ones.
    """
    ours, inner_product = centroids is None, metric == faiss.METRIC_INNER_PRODUCT
    with serial_blas():
        rows = sample(len(x), _sample_size(nlist, rounds, ours))
        space = None
        if queries is not None and inner_product and x.shape[1] <= query_space.MOST_DIMENSIONS:
            space = query_space.QuerySpace.of(queries)
        if space and queries is not None:
            x, rows, queries = space.vectors(x[rows]), np.arange(len(rows)), space.queries(queries)
            centroids = None if centroids is None else space.vectors(centroids)

        mean, scale = fit_space(x)
        x = centre(x, rows, mean, scale)
        origin = centre(np.zeros_like(x[:1]), np.arange(1), mean, scale)
        if centroids is None:
            x, centroids, cells = _cluster(x, nlist, rounds, kmeans)
        else:
            centroids = centre(centroids, np.arange(nlist), mean, scale)
            cells = assign(centroids, x, fast=rounds > 0 and are_many(nlist))
        if queries is not None:  # a product does not change with the origin, so these keep theirs
            queries = query_sample(queries, 0 * mean if inner_product else mean, scale)

        edges = (
            choose_edges(centroids, nedge, x, cells) if rounds else nearest_edges(centroids, nedge)
        )
        state = TrainingState.of_lines(centroids, edges)
        state.rays, state.encode = rounds > 0, encode
        # A byte matters to a short code, and so does the error of one that nothing re-ranks.
        # The cost of encoding an additive one grows with the square of m.
        is_short = nbits == 4 and m <= MOST_ADDITIVE and not sq_bits
        state.compact = rounds > 0 and is_short and not inner_product
        refit_levels(state, x, cells, beam=1)

        rows = sample(len(x), _RESIDUALS)
        residuals, residual_square = _residuals(state, x, rows, cells)
        reflections = None
        if not rounds:
            state.codebooks = clustering.train_codebooks(residuals, m, 1 << nbits)
        elif x.shape[1] <= _MOST_DENSE:
            start = fit_rotation(residuals, m, 1 << nbits)
            state.rotation, state.codebooks = start.rotation, start.codebooks
            if state.compact:
                state = additive.additive_if_better(state, x, cells, rows, residuals)
        else:  # training goes on in the rotated space, as if there were no rotation
            reflections = fit_reflections(residuals, m)
            for vectors in x, state.centroids, residuals, origin, queries:
                if vectors is not None:
                    reflect(vectors, reflections)
            state.codebooks = clustering.seed_codebooks(residuals, m, 1 << nbits)

        for number, error in enumerate(
            train_jointly(state, x, cells, rounds, move_centroids=ours), 1
        ):
            if verbose:
                print(
                    f"VLQ round {number} of {rounds}: squared error {error / scale**2:g}",
                    flush=True,
                )

        if state.rotation is not None:
            state.rotation = straightened(state.rotation)
        tables = state.tables()
        if reflections is not None:
            tables = replace(tables, rotation=reflections)
        if sq_bits:
            samples = second_code_samples(
                state, x, cells, queries, origin if inner_product else None
            )
            tables = with_second_code(tables, *samples, sq_bits)

        if inner_product and not space:  # then queries are taken to lie near what they find
            lengths = cell_lengths(x, cells, state.centroids, origin)
            weight = _PARALLEL_WEIGHT if rounds else 0.0
            tables = replace(tables, cell_lengths=lengths, parallel_weight=weight)

        centroids = tables.centroids
        if ours and not rounds:
            centroids = halved_if_harmless(centroids, _HARMLESS * residual_square)
        elif ours:
            centroids = narrowed_centroids(centroids, _HARMLESS_TO_CENTROIDS * residual_square)
        tables = replace(
            tables,
            mean=mean,
            scale=scale,
            centroids=centroids,
            codebooks=halved_if_harmless(tables.codebooks, _HARMLESS * residual_square / m),
            rank_whole_lines=not rounds,
        )
        return space.in_front_of(tables) if space else tables


def _sample_size(nlist: int, rounds: int, ours: bool) -> int:
    """Faiss's k-means takes 256 vectors a centroid. Many cells make do with fewer in each round."""
    if not ours:
        return _RESIDUALS if not rounds else min(max(256 * nlist, _RESIDUALS), 4 * _RESIDUALS)
    size = max(256 * nlist, _RESIDUALS)
    return min(size, max(64 * nlist, 4 * _RESIDUALS)) if rounds else size


def _cluster(x: Floats, nlist: int, rounds: int, kmeans: KMeans) -> tuple[Floats, Floats, Ints]:
    """The vectors that training goes on with, the centroids, and those vectors' cells."""
    if rounds and are_many(nlist):
        return x, *cluster_in_two_levels(x, nlist, kmeans)
    # The rounds move the centroids on, so long vectors make do with a rougher start.
    enough = max(len(x) * visited_share(x.shape[1]) ** 2, _KMEANS_VECTORS_A_CELL * nlist)
    centroids = kmeans(x[sample(len(x), int(enough))] if rounds and enough < len(x) else x, nlist)
    if not rounds:
        x = x[sample(len(x), _RESIDUALS)]
    return x, centroids, assign(centroids, x)


def _residuals(state: TrainingState, x: Floats, rows: Ints, cells: Ints) -> tuple[Floats, float]:
    """These rows' residuals from their anchors, and their typical squared length.

    Outliers are cut short, or they would take the codewords for themselves.
    """
    batch = encode_batch(state, x, rows, cells, beam=1)
    usual = typical(batch.squares)
    fence = np.float32(100 * np.quantile(batch.squares, 0.99, method="lower") + 1e-12)
    shares = np.sqrt(fence / np.maximum(batch.squares, fence))
    return batch.errors * shares[:, None], usual
