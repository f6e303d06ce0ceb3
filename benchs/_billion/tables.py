"""The results of all the indexes that a run has measured, as Markdown."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

from _billion.costs import totals
from _billion.measuring import PAPERS_SETTINGS, RANKS
from _billion.run import Run
from faiss_vlq._benchmark import Point, markdown_table, time_at_recall

SHARES = (0.6, 0.8, 0.95)  # of the peer's highest recall

Results = dict[str, Any]


def tables(run: Run, recalls: Sequence[float] | None) -> Iterator[str]:
    """`recalls` replace the R@10s that are spread over the peer's range."""
    results = [json.loads(path.read_text()) for path in sorted(run.folder.glob("*/results.json"))]
    if not results:
        return
    yield _costs(run, results)
    for rank in RANKS:
        yield _speeds(results, rank, recalls if rank == 10 else None)
    yield _at_fixed_settings(results)
    machines = " and ".join(sorted({result["machine"] for result in results}))
    yield f"{run.size:,} vectors of {run.rows.name()}; one thread of {machines}"


def _costs(run: Run, results: list[Results]) -> str:
    header = ["index", "file, GB", "train, s", "add, s", "µs a vector", "merge, s"]
    header += ["peak GB, building", "searching", "open, s", "mapped, s"]
    rows = []
    for result in results:
        seconds, peaks = totals(run.files(result["key"]).costs)
        row = [f"`{result['key']}`", f"{result['bytes'] / 1e9:.2f}"]
        row += [f"{seconds['train']:,.0f}", f"{seconds['add']:,.0f}"]
        row += [f"{seconds['add'] / run.size * 1e6:.1f}", f"{seconds['merge']:,.0f}"]
        row += [f"{max(peaks.values()):.1f}", f"{result['peak']:.1f}", f"{result['open']:.1f}"]
        rows.append([*row, "-" if result["map"] is None else f"{result['map']:.2f}"])
    return markdown_table(header, rows)


def _speeds(results: list[Results], rank: int, recalls: Sequence[float] | None) -> str:
    """A ratio is to the fastest stock index at that recall."""
    curves = {r["key"]: [Point(**point) for point in r["curves"][str(rank)]] for r in results}
    highest = {key: max(point.recall for point in curve) for key, curve in curves.items()}
    peers = [result["key"] for result in results if not result["is_vlq"]]
    top = max(highest[key] for key in peers or curves)
    recalls = recalls or [math.floor(100 * share * top) / 100 for share in SHARES]

    def cell(key: str, recall: float) -> str:
        own = time_at_recall(curves[key], recall)
        best = min((time_at_recall(curves[peer], recall) for peer in peers), default=math.inf)
        if own == math.inf:
            return "-"
        return f"{own:,.1f}" + ("" if key in peers or best == math.inf else f" ({best / own:.1f}x)")

    header = ["index", f"highest R@{rank}", *(f"µs at {recall:g}" for recall in recalls)]
    rows = [[f"`{key}`", f"{highest[key]:.3f}", *(cell(key, r) for r in recalls)] for key in curves]
    return markdown_table(header, rows)


def _at_fixed_settings(results: list[Results]) -> str:
    settings = ", ".join(f"`{name}` {value}" for name, value in PAPERS_SETTINGS.items())
    rows = []
    for result in results:
        recalls = (f"{recall:.3f}" for recall in result["fixed"]["recalls"])
        rows.append([f"`{result['key']}`", *recalls, f"{result['fixed']['microseconds']:,.0f}"])
    return markdown_table([settings, *(f"R@{rank}" for rank in RANKS), "µs a query"], rows)
