"""VLQ-ADC in NumPy and float64: the statement of the method that the kernels are held to."""

import math

import faiss
import numpy as np
from scipy.spatial.distance import cdist

GAUSSIAN_STEPS = (1, 1.596, 0.9957, 0.586, 0.3352, 0.1881, 0.1041, 0.0569, 0.0308)


class Reference:
    """The method, for given trained tables. A code is a row of [edge][lambda][PQ bytes][second]."""

    def __init__(self, tables, metric):
        self.tables = tables
        self.l2 = metric == faiss.METRIC_L2
        self.centroids = tables.centroids.astype(float)
        self.codebooks = tables.codebooks.astype(float)
        self.m, self.ksub, _ = self.codebooks.shape
        self.nedge = tables.edges.shape[1]
        d = len(tables.mean)
        self.rotation = tables.rotation.astype(float) if tables.rotation.size else np.eye(d)
        if self.rotation.ndim == 3:
            self.rotation = np.eye(d) + self.rotation[1].T @ self.rotation[0]
        self.query_map = tables.query_map.astype(float) if tables.query_map.size else self.rotation
        self.additive = tables.gains.size > 0
        self.gains = tables.gains / 64 if self.additive else np.ones(len(self.centroids))
        self.parts = np.array_split(np.arange(d), self.m)
        if self.additive:
            self.parts = [np.arange(d)] * self.m
        self.codebooks = [c[:, : len(p)] for c, p in zip(self.codebooks, self.parts, strict=True)]
        self.first_bytes = 2 + (self.m if self.ksub == 256 else (self.m + 1) // 2)
        self.lines = self.centroids[tables.edges] - self.centroids[:, None]  # s - c

    def to_model_space(self, x):
        return (np.asarray(x, float) - self.tables.mean) * self.tables.scale @ self.rotation.T

    def lambda_of(self, byte):
        return self.tables.lambda_min + self.tables.lambda_step * np.asarray(byte, float)

    def byte_of(self, lam):
        stride = 32 if self.tables.compact else 1
        level = (lam - self.tables.lambda_min) / self.tables.lambda_step / stride
        return stride * np.clip(np.floor(level + 0.5), 0, 255 // stride)

    # Codes

    def pack(self, indices):
        if self.ksub == 256:
            return indices
        padded = np.pad(indices, [(0, 0), (0, self.m % 2)])
        return padded[:, ::2] | padded[:, 1::2] << 4

    def codewords(self, cells, codes):
        pq = codes[:, 2 : self.first_bytes]
        if self.ksub == 16:
            pq = np.stack([pq & 15, pq >> 4], 2).reshape(len(pq), 2 * pq.shape[1])
        return [self.gains[cells, None] * self.codebooks[j][pq[:, j]] for j in range(self.m)]

    def residuals(self, cells, codes):
        words = self.codewords(cells, codes)
        return sum(words) if self.additive else np.hstack(words)

    def second_residuals(self, codes):
        """A second code is a float32 scale, under L2 a float32 bias, and a run of bit fields."""
        tables, second = self.tables, codes[:, self.first_bytes :]
        if not second.size:
            return np.zeros((len(codes), len(tables.mean)))
        bits = np.unpackbits(second[:, 8 if self.l2 else 4 :], axis=1, bitorder="little")
        scales = second[:, :4].copy().view("<f4")
        t = scalar_decode(bits, tables.second_order, tables.second_widths, tables.second_steps)
        if tables.has_plain_second_code:  # which a negative scale chooses
            d, width = t.shape[1], int(tables.second_widths.mean())
            steps = np.full(d, GAUSSIAN_STEPS[width] / math.sqrt(d))
            plain = scalar_decode(bits, np.arange(d), np.full(d, width), steps)
            t = np.where(np.signbit(scales), -plain, t)
        return t * scales

    def decode(self, cells, codes):
        along = self.lambda_of(codes[:, 1:2]) * self.lines[cells, codes[:, 0]]
        r = self.residuals(cells, codes) + self.second_residuals(codes)
        x = self.centroids[cells] + along + r
        return x @ self.query_map / self.tables.scale + self.tables.mean

    def assign(self, x):
        return squared_distances(self.to_model_space(x), self.centroids).argmin(1)

    def encode(self, x, cells, beam=1):
        """The first code alone."""
        offsets = self.to_model_space(x) - self.centroids[cells]
        lambdas = along(offsets[:, None], self.lines[cells])
        if self.tables.rays:
            lambdas = np.maximum(lambdas, 0)
        gains = lambdas**2 * (self.lines[cells] ** 2).sum(2)
        nearest = np.argsort(-gains, 1, kind="stable")[:, :beam]
        rows = np.arange(len(x))

        def residuals_from(edges, lambda_bytes):
            return offsets - self.lambda_of(lambda_bytes)[:, None] * self.lines[cells, edges]

        def finish(edges, lambda_bytes, indices):
            """With a beam, lambda is refitted to the code."""
            codes = np.column_stack([edges, lambda_bytes, self.pack(indices)]).astype(np.uint8)
            if beam > 1:
                left = offsets - self.residuals(cells, codes)
                codes[:, 1] = self.byte_of(along(left, self.lines[cells, edges]))
            return codes

        def code(edges, lambda_bytes):
            parts = [residuals_from(edges, lambda_bytes)[:, part] for part in self.parts]
            indices = [
                squared_distances(*p).argmin(1) for p in zip(parts, self.codebooks, strict=True)
            ]
            return finish(edges, lambda_bytes, np.stack(indices, 1))

        if self.additive:
            tried = nearest.T[: min(math.ceil(beam / 2), 16)]
            starts = np.stack([residuals_from(e, self.byte_of(lambdas[rows, e])) for e in tried], 1)
            found = np.array([self.best_path(r) for r in starts / self.gains[cells, None, None]])
            edges = nearest[rows, found[:, 0]]
            return finish(edges, self.byte_of(lambdas[rows, edges]), found[:, 1:])
        trials = np.stack([code(e, self.byte_of(lambdas[rows, e])) for e in nearest.T])
        if beam == 1:
            return trials[0]
        errors = [((x - self.decode(cells, codes)) ** 2).sum(1) for codes in trials]
        best = trials[np.argmin(errors, 0), rows]
        return code(best[:, 0], best[:, 1])

    def best_path(self, starts):
        """The number of one of these residuals, and then the indices of its additive code."""
        paths, left, slots = np.arange(len(starts))[:, None], starts, np.arange(16)
        repeated = np.diff((starts**2).sum(1), prepend=-1) == 0
        left = np.where(repeated[:, None], 1e9, left)
        for codebook in self.codebooks:
            errors = squared_distances(left, codebook)
            offers = np.take_along_axis(errors, np.arange(len(left))[:, None] ^ slots, 1)
            parents = offers.argmin(0)
            paths = np.column_stack([paths[parents], parents ^ slots])
            left = left[parents] - codebook[parents ^ slots]
        return paths[(left**2).sum(1).argmin()]

    # Search

    def cell_scores(self, query):
        """Lower is better, here and below."""
        if self.l2:
            return squared_distances(self.to_model_space(query[None]), self.centroids)[0]
        scores, lengths = -self.centroids @ self.direction(query), self.tables.cell_lengths
        if not lengths.size:
            return scores
        own = np.linalg.norm(self.centroids - self.to_model_space(np.zeros(len(query))), axis=1)
        lengths = np.maximum(np.maximum(lengths, own), 1e-30)
        return scores + (own**2 - lengths**2) / (2 * lengths)

    def direction(self, query):
        y = self.query_map @ query
        return y / (np.linalg.norm(y) or 1)

    def region_score(self, query, cell, edge, summary):
        low, high, penalty = summary
        c, line = self.centroids[cell], self.lines[cell, edge]
        if not self.l2:
            return penalty - max(self.direction(query) @ (c + lam * line) for lam in (low, high))
        offset = self.to_model_space(query) - c
        lam = along(offset, line)
        if not self.tables.rank_whole_lines:
            lam = np.clip(lam, low, high)
        return penalty + ((offset - lam * line) ** 2).sum()

    def summary(self, levels, energies, own):
        """A region's segment and penalty, from its cell's lambda bytes and |r|^2."""
        if self.l2 and self.tables.rank_whole_lines:
            return self.lambda_of(0), self.lambda_of(255), 0
        n = own.sum()
        spread = math.sqrt((n * levels[own].var() + 2 * levels.var()) / (n + 2))
        spread *= self.l2 and not self.tables.rays
        ends = np.clip(np.floor(levels[own].mean() + np.array([-spread, spread]) + 0.5), 0, 255)
        energy, typical = energies[own].mean(), energies.mean()
        if self.l2:
            return *self.lambda_of(ends), 0.25 * energy - 0.03 * typical * math.log(n)
        return *self.lambda_of(ends), -0.45 * energy**0.5 - 0.01 * typical**0.5 * math.log(n)

    def ranked_regions(self, query, cells, codes, nprobe):
        """(score, rows) for each region of the probed cells that holds any, best first."""
        regions = []
        for cell in np.sort(np.argsort(self.cell_scores(query), kind="stable")[:nprobe]):
            rows = np.flatnonzero(cells == cell)
            edges, levels = codes[rows, 0], codes[rows, 1].astype(float)
            energies = (np.hstack(self.codewords(cells[rows], codes[rows])) ** 2).sum(1)
            for edge in np.unique(edges):
                summary = self.summary(levels, energies, edges == edge)
                regions.append((self.region_score(query, cell, edge, summary), rows[edges == edge]))
        return sorted(regions, key=lambda region: region[0])

    def candidates(self, ranked, k, nprobe, alpha):
        """The rows that a search for k results scans, in the order of their regions."""
        regions = [rows for _, rows in ranked]
        chosen = regions[: math.ceil(alpha * nprobe * self.nedge)]
        if sum(map(len, chosen)) < k:
            chosen = regions
        return np.concatenate([np.empty(0, int), *chosen])

    def distances(self, queries, cells, codes):
        """Squared distances to the reconstructions, or products with them."""
        queries, x = np.asarray(queries, float), self.decode(cells, codes)
        return squared_distances(queries, x) if self.l2 else queries @ x.T


def scalar_decode(bits, order, row_widths, steps):
    t = np.zeros((len(bits), len(order)))
    for i, width in enumerate(np.repeat(row_widths, 8)[: len(order)].tolist()):
        levels, bits = bits[:, :width] @ 2 ** np.arange(width), bits[:, width:]
        t[:, order[i]] = steps[i] * (levels - (2**width - 1) / 2)
    return t


def squared_distances(a, b):
    return cdist(a, b, "sqeuclidean")


def along(offsets, lines):
    """The lambda of each line's nearest point; 0 on a line of no length."""
    lengths = (lines**2).sum(-1)
    return (offsets * lines).sum(-1) / np.where(lengths > 0, lengths, 1)
