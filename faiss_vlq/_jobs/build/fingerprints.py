"""What tells one build from another, so that a checkpoint or a shard is used only for its own."""

import hashlib
import math
from dataclasses import dataclass

from faiss_vlq._vector_files import Source


@dataclass(frozen=True)
class Inputs:
    """All that the user gave, and nothing that a release chooses for them."""

    base: Source
    learn: Source
    factory: str | None
    metric: str
    train_size: int | None
    training: str | None  # the fingerprint of a trained index, in place of the three above
    nlist: int  # of the given factory string or trained index
    recall: float | None = None
    queries: Source | None = None
    links: int | None = None

    def jobs(self, rows: range) -> list[str]:
        """The name of the job that indexes `rows`, and the name that version 0.1 gave it.

        An array has no date to tell a change by, and so no name.
        """
        sources = [self.base, self.learn]
        if self.queries:
            sources.append(self.queries)
        if not all(source.path for source in sources):
            return []
        dates = tuple(max(path.stat().st_mtime_ns for path in x.files) for x in sources)
        contents = tuple(source.fingerprint() for source in sources)
        given = self.training or (self.factory, self.metric), self.train_size
        # An option that is not given adds nothing, so that earlier releases' names still hold.
        newer = [x for x in (("recall", self.recall), ("links", self.links)) if x[1] is not None]
        names = (
            repr((dates, contents, *options, rows, *newer))
            for options in (given, self._as_in_version_0_1())
        )
        return [hashlib.sha256(name.encode()).hexdigest()[:16] for name in names]

    def _as_in_version_0_1(self) -> tuple[str, int]:
        """Its names held its defaults. They are frozen here, and choose nothing."""
        n, d, key, nlist = self.base.n, self.base.d, self.factory, self.nlist
        if not key and not self.training:
            nlist = 1 << round(math.log2(max(n, 4)) / 2)
            while nlist > max(self.learn.n // 16, 16):
                nlist //= 2
            m = min(max(d // 8, 8), 64, d)
            divisor = next(divisor for divisor in range(m, 0, -1) if d % divisor == 0)
            m = divisor if 4 * divisor >= 3 * m else m
            padding = f"Pad{-(-d // m) * m}," * bool(d % m)
            cells = f"IVF{nlist}" + "_HNSW32" * (nlist >= 65536)
            nedge = min(64 if n >= 10_000_000 else 32, nlist // 2)
            key = f"{padding}{cells}_VLQ{nedge},PQ{m}" if n >= 256 else "Flat"
        if key and self.metric == "cosine" and not key.startswith("L2norm,"):
            key = f"L2norm,{key}"
        enough = max(40 * nlist, min(max((128 << 20) // (4 * d), 65_536), 200_000))
        return self.training or f"{key} {self.metric}", min(self.train_size or enough, self.learn.n)
