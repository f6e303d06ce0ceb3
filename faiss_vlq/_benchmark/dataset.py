"""A benchmark's vectors, queries and true neighbours."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._recall import Floats, Ids, exact_neighbours
from faiss_vlq._vector_files import SUFFIXES, Source, StrPath, read_neighbours, read_vectors
from faiss_vlq._vector_files.hdf5 import HDF5_SUFFIXES, declared_metric

_NEIGHBOURS = 100


@dataclass(frozen=True)
class Dataset:
    """`base`, `query` and `learn` stay as they lie in their files; the methods give float32."""

    name: str
    base: NDArray[Any]
    query: NDArray[Any]
    learn: NDArray[Any] | None = None
    groundtruth: Ids | None = None
    metric: str = "l2"
    source: Path | None = None  # the file that holds `base`

    @property
    def d(self) -> int:
        return int(self.base.shape[1])

    @property
    def faiss_metric(self) -> int:
        return int(faiss.METRIC_INNER_PRODUCT if self.metric == "ip" else faiss.METRIC_L2)

    @cached_property
    def queries(self) -> Floats:
        return self.prepared(self._reader(self.query, "queries").read(0, len(self.query)))

    @cached_property
    def neighbours(self) -> Ids:
        """The ground truth, computed on first use if the data came without."""
        if self.groundtruth is not None:
            return self.groundtruth
        k = min(_NEIGHBOURS, len(self.base))
        return exact_neighbours(self.queries, self.batches(), k, self.faiss_metric)

    def prepared(self, x: Floats) -> Floats:
        """`x`, scaled in place to unit length if the metric is cosine."""
        if self.metric == "cosine":
            faiss.normalize_L2(x)
        return x

    def batches(self) -> Iterator[Floats]:
        for _, batch in self._reader(self.base, "base").batches(range(len(self.base))):
            yield self.prepared(batch)

    def head(self, size: int | None = None, queries: int | None = None) -> "Dataset":
        """The first `size` base vectors and the first `queries` queries."""
        whole = size is None or size >= len(self.base)
        truth = self.groundtruth if whole else _published_groundtruth(self.source, size or 0)
        return dataclasses.replace(
            self,
            name=self.name if whole else f"{self.name}[:{size}]",
            base=self.base[:size],
            query=self.query[:queries],
            groundtruth=None if truth is None else truth[:queries],
        )

    def _reader(self, rows: NDArray[Any], role: str) -> Source:
        reader = Source(rows)
        reader.name = f"the {role} of {self.name}"
        return reader


def load_dataset(path: StrPath, metric: str | None = None) -> Dataset:
    """Opens a TEXMEX folder or an ann-benchmarks file. `metric` defaults to the file's, or L2."""
    path = Path(path).expanduser().resolve(strict=True)
    data = _load_folder(path, metric) if path.is_dir() else _load_ann_benchmarks(path, metric)
    for role, rows in (("queries", data.query), ("learn vectors", data.learn)):
        if rows is not None and rows.shape[1] != data.d:
            raise ValueError(
                f"{path}: the {role} have {rows.shape[1]} dimensions, the base vectors {data.d}"
            )
    if data.groundtruth is not None:
        _check_groundtruth(data, data.groundtruth, path)
    return data


def _load_folder(folder: Path, metric: str | None) -> Dataset:
    def find(*words: str) -> Path | None:
        files = [
            file
            for file in sorted(folder.iterdir())
            if file.suffix.lower() in SUFFIXES and any(w in file.stem.lower() for w in words)
        ]
        files = [file for file in files if "json" not in file.suffix] or files  # texts, or notes
        if len(files) > 1:
            names = ", ".join(file.name for file in files)
            raise ValueError(f"{folder} has several {words[0]} files ({names}); keep one there")
        return files[0] if files else None

    base, query, learn = find("base"), find("query", "queries"), find("learn")
    if base is None or query is None:
        missing = "base" if base is None else "query"
        raise ValueError(
            f"{folder} has no {missing} vectors; "
            f"expected a file such as {missing}.fvecs or sift_{missing}.bvecs"
        )
    vectors = read_vectors(base)
    truth = _published_groundtruth(base, len(vectors))
    if truth is None and (file := find("groundtruth")):
        truth = read_neighbours(file)
    learnt = read_vectors(learn) if learn else None
    return Dataset(folder.name, vectors, read_vectors(query), learnt, truth, metric or "l2", base)


def _published_groundtruth(base: Path | None, size: int) -> Ids | None:
    """SIFT1B and DEEP1B come with the ground truth of several of their prefixes."""
    millions, rest = divmod(size, 10**6)
    if base is None or rest:
        return None
    label = "1B" if millions == 1000 else f"{millions}M"
    for name in (f"gnd/idx_{millions}M.ivecs", f"deep{label}_groundtruth.ivecs"):
        if (base.parent / name).exists():
            return read_neighbours(base.parent / name)
    return None


def _load_ann_benchmarks(path: Path, metric: str | None) -> Dataset:
    if path.suffix.lower() not in HDF5_SUFFIXES:
        raise ValueError(
            f"{path} is not a data set; give an ann-benchmarks .hdf5 file, "
            "or a folder that holds base and query vectors"
        )
    base, query = read_vectors(path, "train"), read_vectors(path, "test")
    own = declared_metric(path)
    truth = None
    if not (own and metric and own != metric):
        with suppress(ValueError):  # the file has no neighbours, so they will be computed
            truth = read_neighbours(path)
    return Dataset(path.stem, base, query, None, truth, metric or own or "l2", path)


def _check_groundtruth(data: Dataset, truth: Ids, path: Path) -> None:
    """Refuses neighbours of other data or another metric, which would only show as low recall."""
    advice = "remove the ground truth to have it computed"
    if len(truth) != len(data.query):
        raise ValueError(
            f"{path}: the ground truth has {len(truth)} rows for {len(data.query)} queries; "
            + advice
        )
    if truth[:, 0].min() < 0 or truth.max() >= len(data.base):
        raise ValueError(
            f"{path}: the ground truth does not hold row numbers below {len(data.base)}; {advice}"
        )
    queries = data.queries[:100]
    candidates = exact_neighbours(queries, [next(data.batches())], 1, data.faiss_metric)

    def distances(ids: Ids) -> NDArray[np.float64]:
        x = data.prepared(np.array(data.base[ids[: len(queries), 0]], np.float32)).astype(float)
        terms = -x * queries if data.metric == "ip" else (x - queries) ** 2
        return np.asarray(terms.sum(axis=1))

    claimed = distances(truth)
    beaten = int((distances(candidates) < claimed - 1e-3 * np.abs(claimed)).sum())
    if beaten > len(queries) // 50:
        raise ValueError(
            f"{path}: under the {data.metric} metric, {beaten} of the first {len(queries)} queries "
            f"have a nearer vector than the ground truth's; name the right metric, or {advice}"
        )
