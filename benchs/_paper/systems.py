"""The paper's systems and parameters, scaled from a billion vectors to the data at hand."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import faiss

from _paper.subcentroids import Subcentroids
from faiss_vlq._benchmark import (
    Dataset,
    build_index,
    figures,
    microseconds,
    recall_at,
    set_parameters,
)
from faiss_vlq._jobs.factory_choice import CELLS_FOR_A_GRAPH, ivf_key

NPROBE, NEDGE, ALPHA = 64, 64, 0.25
SMALLEST = 20_000  # gives 128 cells, the fewest that can have 64 edges
PAPER_METHOD = {"train_rounds": 0, "encode_beam": 1}
SUBCENTROIDS = "Ivf-hnsw's sub-centroids (NumPy model)"


@dataclass(frozen=True)
class System:
    label: str
    factory: str
    colour: str
    parameters: dict[str, float]
    training: dict[str, int] = field(default_factory=dict)
    kernel: str | None = None


@dataclass(frozen=True)
class Scale:
    n: int

    @property
    def nlist(self) -> int:
        """The paper's 65,536 at a billion vectors, and the customary 1,024 at a million."""
        return 1 << round(16 + 0.6 * math.log2(self.n / 1e9))

    def vlq(
        self,
        m: int = 8,
        *,
        defaults: bool = False,
        kernel: str = "bias",
        nlist: int | None = None,
        nedge: int = NEDGE,
        alpha: float = ALPHA,
    ) -> System:
        """Trained and encoded by the paper's method, unless `defaults`."""
        cells, parameters = _coarse(nlist or self.nlist)
        return System(
            "VLQ, our defaults" if defaults else "VLQ, paper's method",
            f"{cells}_VLQ{nedge},PQ{m}",
            figures.BLUE if defaults else figures.SKY,
            {**parameters, "alpha": alpha},
            {} if defaults else PAPER_METHOD,
            kernel,
        )

    def ivf(self, m: int = 8, *, opq: bool = False) -> System:
        cells, parameters = _coarse(4 * self.nlist)
        factory = f"OPQ{m}," * opq + f"{cells},PQ{m}np"
        return System("IVF, 4x the centroids" + ", OPQ" * opq, factory, figures.GREEN, parameters)

    def imis(self, m: int = 8) -> list[System]:
        """With a quarter of VLQ's regions, and with four times as many."""
        middle = round(math.log2(self.nlist * NEDGE)) // 2
        # The paper caps a query at 100,000 vectors, where IVF's probes hold 244,000 on average.
        max_codes = round(1e5 * self.n / 1e9 * 65536 / self.nlist)
        return [
            System(
                f"IMI 2x{bits}",
                f"IMI2x{bits},PQ{m}np",
                colour,
                {"nprobe": math.ceil(max_codes * 4**bits / self.n), "max_codes": max_codes},
            )
            for bits, colour in ((middle - 1, figures.PINK), (middle + 1, figures.RED))
        ]

    def structures(self) -> list[System]:
        return [self.vlq(defaults=True), self.vlq(), self.ivf(), *self.imis()]


def _coarse(nlist: int) -> tuple[str, dict[str, float]]:
    """The paper compares every centroid on a GPU. On a CPU, many centroids need a graph."""
    graph = {"quantizer_efSearch": 2 * NPROBE} if nlist >= CELLS_FOR_A_GRAPH else {}
    return ivf_key(nlist), {"nprobe": NPROBE, **graph}


class Setup:
    def __init__(self, data: Dataset, out: Path) -> None:
        if len(data.base) < SMALLEST or data.d % 16:
            raise ValueError(
                f"{data.name} is {len(data.base):,} x {data.d}; the experiments need "
                f"{SMALLEST:,} vectors or more, of a dimension that 16 divides"
            )
        self.data, self.out, self.scale = data, out, Scale(len(data.base))
        out.mkdir(parents=True, exist_ok=True)

    def open(self, system: System) -> faiss.Index:
        """A copy of the system's index that is the caller's to change, with its parameters set."""
        cache = self.out / self.data.name.partition("[")[0]
        index = build_index(self.data, system.factory, cache, **system.training)
        set_parameters(index, system.parameters)
        if system.kernel:
            index.kernel = system.kernel
        return index

    @cached_property
    def subcentroids(self) -> Subcentroids:
        """On VLQ's own k-means centroids, as in the paper."""
        index = self.open(self.scale.vlq())
        return Subcentroids(faiss.clone_index(index.quantizer), NEDGE, self.data)


@dataclass(frozen=True)
class Result:
    recalls: dict[int, float]  # R@k by k
    scanned: float
    microseconds: float

    HEADER = ("R@1", "R@10", "R@100", "scanned", "us")

    def cells(self) -> list[str]:
        recalls = (f"{recall:.3f}" for recall in self.recalls.values())
        return [*recalls, f"{self.scanned:,.0f}", f"{self.microseconds:.0f}"]


def evaluate(index: faiss.Index, data: Dataset) -> Result:
    """One search for 100 neighbours gives all three recalls, and is what is timed."""
    faiss.cvar.indexIVF_stats.reset()
    found = index.search(data.queries, 100)[1]
    return Result(
        {k: recall_at(found, data.neighbours, k) for k in (1, 10, 100)},
        faiss.cvar.indexIVF_stats.ndis / len(found),
        microseconds(index, data.queries[:500], 100),
    )
