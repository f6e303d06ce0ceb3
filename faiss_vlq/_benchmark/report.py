"""A comparison as text."""

import math

from faiss_vlq._benchmark import markdown_table, time_at_recall
from faiss_vlq._benchmark.comparison import OURS, Comparison


def table(result: Comparison) -> str:
    criterion = f"R@{result.k}"
    best_stock = max(map(result.highest_recall, result.peers))
    levels = sorted(
        {math.floor(100 * share * best_stock) / 100 for share in (0.8, 0.9, 0.95, 0.99)}
    )

    header = ["family", "index", "bytes/vector", f"best {criterion}"]
    header += [f"us at {level:.2f}" for level in levels]
    rows = []
    for entry in result.indexes:
        times = [time_at_recall([entry.points], level) for level in levels]
        size, best = f"{entry.bytes_per_vector:.1f}", f"{entry.points[-1].recall:.3f}"
        cells = [f"{time:.1f}" if math.isfinite(time) else "-" for time in times]
        rows.append([entry.family, entry.factory, size, best, *cells])

    lines = [
        f"{result.dataset}: {result.vectors:,} x {result.d}, {result.metric}, "
        f"{result.queries:,} queries, {result.code_bytes} PQ bytes a vector",
        f"Microseconds a query at each {criterion}, on one thread of {result.machine}",
        "",
        markdown_table(header, rows, text_columns=2),
        "",
        f"{OURS}'s speed, over 90, 95 and 99% of each family's best {criterion}:",
    ]
    for family in result.peers:
        ratio = result.speedup(family)
        lines.append(f"  {ratio:.1f}x {family}" if ratio else f"  short of {family}'s recall")
    return "\n".join(lines)
