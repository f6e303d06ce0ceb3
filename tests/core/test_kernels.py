"""Every kernel, at every instruction set that this machine has, against reference.py."""

import functools
import itertools
from dataclasses import dataclass, replace

import faiss
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Reference, squared_distances

from faiss_vlq import IndexIVFVLQ
from faiss_vlq._faiss import simd
from faiss_vlq._training.model import Model, Tables
from faiss_vlq._training.parts import places

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT


@dataclass(frozen=True)
class Case:
    """Random tables and vectors. Nothing is trained, so only the kernels are on trial."""

    m: int
    dsub: int
    nlist: int
    nedge: int
    n: int
    nbits: int = 8
    metric: int = L2
    rotated: bool = True
    centroids: str = "floats"  # or "halves" or "bytes": the narrowest type that holds them
    whole_lines: bool = False
    separation: float = 1  # of the centroids, in units of the residuals
    rays: bool = False
    extra: int = 0  # dimensions beyond m * dsub
    reflections: int = 0  # in place of a dense rotation
    compact: bool = False
    additive: bool = False  # and so compact
    seed: int = 0


CASES = {
    "usual": Case(8, 4, 32, 16, 3000, centroids="halves"),
    "paper": Case(4, 4, 20, 8, 1000, rotated=False, whole_lines=True),
    "odd": Case(3, 7, 19, 5, 700),
    "smallest": Case(1, 1, 2, 1, 90, rotated=False),
    "mostly empty": Case(2, 5, 70, 67, 300),
    "most edges": Case(2, 3, 300, 256, 900),
    "long regions": Case(2, 4, 3, 2, 40_000),
    "wide": Case(260, 2, 5, 3, 200),
    "tight clusters": Case(4, 4, 12, 3, 600, separation=300),
    "4 bits": Case(16, 2, 24, 17, 2000, nbits=4),
    "4 bits, odd": Case(5, 3, 9, 4, 500, nbits=4),
    "rays": Case(6, 4, 24, 12, 2000, nbits=4, rays=True),
    "uneven parts": Case(5, 2, 9, 4, 500, extra=3, rays=True),
    "empty parts": Case(7, 0, 9, 4, 500, nbits=4, extra=4, metric=IP),
    "reflections": Case(6, 7, 9, 4, 500, nbits=4, extra=1, reflections=5),
    "compact": Case(6, 3, 20, 7, 900, nbits=4, compact=True, rays=True),
    "compact, tight clusters": Case(5, 4, 12, 3, 600, nbits=4, compact=True, separation=300),
    "additive": Case(20, 6, 24, 9, 1500, nbits=4, additive=True, extra=8, centroids="bytes"),
    "additive, odd": Case(3, 7, 9, 2, 500, nbits=4, additive=True, rotated=False, rays=True),
    "additive, longest": Case(32, 1, 9, 5, 400, nbits=4, additive=True, extra=5),
    "bytes": Case(7, 10, 30, 21, 900, metric=IP, centroids="bytes"),
    "inner product": Case(7, 3, 33, 9, 2000, metric=IP, centroids="halves"),
    "inner product, 4 bits": Case(9, 2, 10, 6, 800, nbits=4, metric=IP, whole_lines=True),
}


class World:
    def __init__(self, case):
        rng = self.rng = np.random.default_rng(case.seed)
        self.case, self.d = case, case.m * case.dsub + case.extra
        centroids = rng.normal(0, case.separation, (case.nlist, self.d))
        others = rng.permuted(np.tile(np.arange(1, case.nlist), (case.nlist, 1)), axis=1)
        edges = (others[:, : case.nedge] + np.arange(case.nlist)[:, None]) % case.nlist
        rotation = rng.normal(size=(self.d, self.d))
        if case.rotated:
            rotation = np.linalg.qr(rotation)[0]
        if case.reflections:
            rotation = np.array([1, -2])[:, None, None] * rotation[: case.reflections]
        filled = places(self.d, case.m)[:, None]
        codebooks = filled * rng.normal(0, 0.6, (case.m, 1 << case.nbits, filled.shape[2]))
        gains = np.empty(0, "u1")
        if case.additive:
            codebooks = rng.normal(0, 0.6 / case.m**0.5, (case.m, 16, self.d))
            gains = rng.integers(16, 256, case.nlist, "u1")
        if case.centroids == "bytes":
            centroids = np.round(centroids * 16).clip(-127, 127) / 16
        self.compact = case.compact or case.additive
        tables = Tables(
            mean=rng.normal(0, 2, self.d).astype("f4"),
            scale=0.25,
            rotation=rotation.astype("f4") if case.rotated else np.empty((0, 0), "f4"),
            centroids=centroids.astype("f2" if case.centroids == "halves" else "f4").astype("f4"),
            edges=edges.astype("i4"),
            lambda_min=-0.5 / case.separation,
            lambda_step=1 / 256 / case.separation,
            codebooks=codebooks.astype("f4"),
            rays=case.rays,
            compact=self.compact,
            gains=gains,
            rank_whole_lines=case.whole_lines,
        )
        self.model, self.reference = Model(tables, case.metric), Reference(tables, case.metric)
        self.cells, self.codes = self.random_codes(case.n)
        self.queries = self.random_vectors(27)  # a whole tile of queries and a ragged one
        self.queries[0] = self.reference.decode(self.cells[:1], self.codes[:1]) + 0.05
        self.index = IndexIVFVLQ._from_model(self.model)
        prefix = self.cells.astype("<u8").view("u1").reshape(-1, 8)
        self.index.add_sa_codes(np.hstack([prefix[:, : self.index.coarse_code_size()], self.codes]))
        self.truth = self.reference.distances(self.queries, self.cells, self.codes)
        self.sign = 1 if case.metric == L2 else -1
        self.vectors = self.random_vectors(53)
        # The reference is slow, and the same for every instruction set.
        self.ranked = functools.cache(
            lambda row, nprobe: self.reference.ranked_regions(
                self.queries[row], self.cells, self.codes, nprobe
            )
        )
        self.encoded = functools.cache(
            lambda cells, beam: self.reference.encode(self.vectors, np.array(cells), beam)
        )

    def random_codes(self, n):
        case, rng = self.case, self.rng
        pq = self.reference.pack(rng.integers(1 << case.nbits, size=(n, case.m)))
        edges, lambdas = rng.integers(case.nedge, size=n), rng.integers(256, size=n)
        codes = np.column_stack([edges, lambdas & 0xE0 if self.compact else lambdas, pq])
        return rng.integers(case.nlist, size=n), codes.astype("u1")

    def random_vectors(self, n):
        x = self.reference.decode(*self.random_codes(n)) + self.rng.normal(size=(n, self.d))
        return x.astype("f4")

    def tolerance(self, row, ids):
        """0.2% of a distance. A product may be near 0, so it is held to the largest one."""
        truth = self.truth[row]
        return 0.002 * truth[ids] + 1e-9 if self.sign > 0 else 1e-5 * abs(truth).max()

    def candidates(self, row, k):
        index = self.index
        ranked = self.ranked(row, index.nprobe)
        return self.reference.candidates(ranked, k, index.nprobe, index.alpha)

    def configure(self, nprobe=None, alpha=1.0, kernel="bias", max_codes=0):
        index = self.index
        index.nprobe, index.alpha = min(nprobe or self.case.nlist, self.case.nlist), alpha
        index.kernel, index.max_codes = kernel, max_codes
        return index

    def check_best(self, row, distances, ids, candidates):
        """The results are the best of `candidates`, in order, up to rounding."""
        count = min(len(ids), len(candidates))
        assert (ids[count:] == -1).all()
        assert (distances[count:] == self.sign * np.finfo("f4").max).all()
        distances, ids = distances[:count], ids[:count]
        assert len(set(ids)) == count
        assert np.isin(ids, candidates, kind="table").all()
        assert (self.sign * np.diff(distances) >= 0).all()
        assert (abs(distances - self.truth[row, ids]) <= self.tolerance(row, ids)).all()
        best = candidates[np.argsort(self.sign * self.truth[row, candidates])[:count]]
        assert (abs(distances - self.truth[row, best]) <= self.tolerance(row, best)).all()

    def is_close_call(self, row):
        """Whether rounding could change which vectors the query scans."""
        index = self.index
        regions = self.ranked(row, index.nprobe)
        last = int(np.ceil(index.alpha * index.nprobe * self.case.nedge)) - 1
        first = last
        if index.max_codes:
            last = np.searchsorted(np.cumsum([len(rows) for _, rows in regions]), index.max_codes)
            first = max(last - 1, 0)
        scores = np.array([score for score, _ in regions[first : last + 2]])
        rounding = 1e-4 * abs(scores[1:]) + 1e-6 * self.d * self.case.separation**2
        return (np.diff(scores) < rounding).any()

    def clear_rows(self, count):
        rows = (row for row in range(len(self.queries)) if not self.is_close_call(row))
        return list(itertools.islice(rows, count))


@pytest.fixture(scope="module", params=CASES)
def world(request):
    return World(CASES[request.param])


def check_encoding(world, beam):
    x, reference = world.vectors, world.reference
    cells = world.model.assign(x)
    scores = squared_distances(reference.to_model_space(x), reference.centroids)
    slack = 1e-5 * world.d * world.case.separation**2
    assert (scores[np.arange(len(x)), cells] <= scores.min(1) + slack).all()

    codes, expected = world.model.encode(x, cells, beam), world.encoded(tuple(cells), beam)
    errors = [((x - reference.decode(cells, c)) ** 2).sum() for c in (codes, expected)]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)
    if world.d > 2:  # below that, many lines pass through the vector itself
        assert (codes == expected).all(1).mean() >= 0.9  # the rest are ties, up to rounding
    assert np.array_equal(world.model.encode(x[5:6], cells[5:6], beam), codes[5:6])


@pytest.mark.parametrize("beam", [1, 3])
def test_encode(world, level, beam):
    check_encoding(world, beam)


def test_decode(world, level):
    expected = world.reference.decode(world.cells, world.codes)
    decoded = world.model.decode(world.cells, world.codes)
    np.testing.assert_allclose(decoded, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("kernel", ["bias", "paper"])
@pytest.mark.parametrize("k", [1, 10, 600])
def test_exhaustive_search(world, level, kernel, k):
    distances, ids = world.configure(kernel=kernel).search(world.queries, k)
    for row in range(len(ids)):
        world.check_best(row, distances[row], ids[row], np.arange(world.case.n))


def check_pruned_search(world, rows, k):
    distances, ids = world.index.search(world.queries, k)
    for row in rows:
        candidates = world.candidates(row, k)
        world.check_best(row, distances[row], ids[row], candidates)
        faiss.cvar.indexIVF_stats.reset()
        alone = world.index.search(world.queries[row : row + 1], k)
        assert faiss.cvar.indexIVF_stats.ndis == len(candidates)
        assert np.array_equal(alone[1][0], ids[row])


@pytest.mark.parametrize(("nprobe", "alpha", "k"), [(3, 0.3, 5), (2, 0.01, 150)])
def test_pruned_search_scans_the_best_regions(world, level, nprobe, alpha, k):
    world.configure(nprobe, alpha)
    rows = world.clear_rows(3)
    assert rows
    check_pruned_search(world, rows, k)


def test_search_of_given_cells_scores_only_their_neighbours(world, level):
    index = world.configure(nprobe=1, alpha=0.5)
    cells = np.array([[world.reference.cell_scores(query).argmin()] for query in world.queries])
    distances, ids = index.search_preassigned(world.queries, 4, cells, None)
    rows = world.clear_rows(3)
    assert rows
    for row in rows:
        world.check_best(row, distances[row], ids[row], world.candidates(row, 4))


@pytest.mark.parametrize(("step", "bitmap"), [(2, False), (37, False), (5, True), (23, True)])
def test_filter(world, level, step, bitmap):
    allowed = np.arange(0, world.case.n, step)
    selector = faiss.IDSelectorBatch(allowed)
    if bitmap:  # which ends before the ids do
        allowed = allowed[: len(allowed) // 2]
        bits = np.packbits(np.bincount(allowed), bitorder="little")
        selector = faiss.IDSelectorBitmap(bits)
    parameters = faiss.SearchParametersIVF(nprobe=world.case.nlist, sel=selector)
    distances, ids = world.configure().search(world.queries, 7, params=parameters)
    for row in range(len(ids)):
        world.check_best(row, distances[row], ids[row], allowed)


@pytest.mark.parametrize("cap", [1, 21, 64])
def test_max_codes_keeps_the_best_regions(world, level, cap):
    index = world.configure(nprobe=2, max_codes=cap)
    distances, ids = index.search(world.queries, 70)
    rows = world.clear_rows(2)
    assert rows
    for row in rows:
        world.check_best(row, distances[row], ids[row], world.candidates(row, 70)[:cap])


@pytest.mark.parametrize("kernel", ["bias", "paper"])
def test_range_search(world, level, kernel):
    keys = world.sign * world.truth
    radius = np.quantile(keys, 0.02)
    limits, distances, ids = world.configure(alpha=0.1, kernel=kernel).range_search(
        world.queries, world.sign * radius
    )
    everything = np.arange(world.case.n)
    for row in range(len(keys)):
        part = slice(limits[row], limits[row + 1])
        slack = world.tolerance(row, everything)
        assert set(everything[keys[row] < radius - slack]) <= set(ids[part])
        assert set(ids[part]) <= set(everything[keys[row] < radius + slack])
        error = abs(distances[part] - world.truth[row, ids[part]])
        assert (error <= world.tolerance(row, ids[part])).all()


@pytest.mark.parametrize("case", ["usual", "compact", "additive"])
def test_range_search_finds_a_vector_at_its_own_reconstruction(level, case):
    world = World(CASES[case])
    x = world.model.decode(world.cells[:50], world.codes[:50])
    limits, _, ids = world.configure().range_search(x, 1e-4)
    assert list(limits) == list(range(51))
    assert list(ids) == list(range(50))


def test_a_lambda_that_a_compact_record_cannot_hold_is_refused():
    index = World(CASES["compact"]).index
    codes, before = index.sa_encode(np.ones((2, index.d), "f4")), index.ntotal
    codes[1, index.coarse_code_size() + 1] = 33
    for use in index.add_sa_codes, index.sa_decode:
        with pytest.raises(
            RuntimeError, match="row 1 has the lambda byte 33, which is no multiple"
        ):
            use(codes)
    assert index.ntotal == before


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"compact": False}, "an additive code needs compact records"),
        ({"gains": np.zeros(9, "u1")}, "a gain cannot be 0"),
    ],
)
def test_impossible_additive_tables_are_refused(changes, cause):
    with pytest.raises((ValueError, RuntimeError), match=cause):
        Model(replace(World(CASES["additive, odd"]).model.tables, **changes), L2)


@pytest.mark.parametrize(("m", "nbits"), [(2, 4), (2001, 4), (500, 8)])
def test_the_worst_code_does_not_wrap_round_to_be_the_best(level, m, nbits):
    world = World(Case(m, 1, 2, 1, 40, nbits, IP, rotated=False, separation=0.01))
    reference, query = world.reference, np.sign(world.queries[:1])
    worst = reference.pack((np.array(reference.codebooks)[..., 0] * query.T).argmin(1)[None])
    world.index.add_sa_codes(np.hstack([np.zeros((1, 3), "u1"), worst.astype("u1")]))
    best = reference.distances(query, world.cells, world.codes).argmax()
    assert world.configure().search(query, 1)[1] == best


@st.composite
def cases(draw):
    nlist = draw(st.integers(2, 40))
    nbits, metric = draw(st.sampled_from([4, 8])), draw(st.sampled_from([L2, IP]))
    is_short = nbits == 4 and metric == L2
    return Case(
        m=draw(st.integers(1, 19)),
        dsub=draw(st.integers(2, 9)),
        nlist=nlist,
        nedge=draw(st.integers(1, nlist - 1)),
        n=draw(st.integers(1, 1500)),
        nbits=nbits,
        metric=metric,
        compact=is_short and draw(st.booleans()),
        additive=is_short and draw(st.booleans()),
        rotated=draw(st.booleans()),
        centroids=draw(st.sampled_from(["floats", "halves", "bytes"])),
        whole_lines=draw(st.booleans()),
        rays=draw(st.booleans()),
        extra=draw(st.integers(0, 3)),
        seed=draw(st.integers(0, 2**32)),
    )


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(cases(), st.integers(1, 6), st.sampled_from([0.125, 0.5, 1.0]), st.integers(1, 80))
def test_any_shape(case, nprobe, alpha, k):
    world = World(case)
    for level in simd.supported_levels():
        with simd.forced_level(level):
            check_encoding(world, beam=1 + case.seed % 3)
            distances, ids = world.configure().search(world.queries[:3], k)
            for row in range(3):
                world.check_best(row, distances[row], ids[row], np.arange(case.n))
            world.configure(nprobe, alpha)
            check_pruned_search(world, world.clear_rows(1), k)
