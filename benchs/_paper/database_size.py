"""Time against database size, with the trained index and its parameters fixed."""

import faiss

from _paper.systems import Setup, evaluate
from faiss_vlq._benchmark import figures, markdown_table


def run(setup: Setup) -> str:
    scale = setup.scale
    # The paper's 1M, 10M, 100M, 300M and 1000M, down to the size where the probes hold few vectors.
    sizes = [scale.n * part // 1000 for part in (1000, 300, 100, 10, 1)]
    prefixes = [setup.data.head(size) for size in sizes if size >= 8 * scale.nlist]

    curves = []
    for system in (scale.ivf(), scale.vlq(), scale.vlq(defaults=True)):
        index, results = setup.open(system), []
        for data in prefixes:
            index.remove_ids(faiss.IDSelectorRange(len(data.base), scale.n))
            results.append(evaluate(index, data))
        curves.append((system, results[::-1]))
    sizes = [len(data.base) for data in prefixes[::-1]]

    with figures.figure(setup.out / "paper-size.png", 7.2, 3, columns=2) as (left, right):
        for system, results in curves:
            look = {"marker": "o", "color": system.colour, "label": system.label}
            left.plot(sizes, [result.microseconds for result in results], **look)
            right.plot(sizes, [result.recalls[10] for result in results], **look)
        for axes, title in ((left, "microseconds a query"), (right, "R@10")):
            axes.set(xscale="log", xlabel=f"vectors of {setup.data.name}", title=title)
            figures.plain_log_ticks(axes.xaxis, (1,))
        left.set_ylim(bottom=0)
        left.legend()

    rows = [
        [system.label, *(f"{r.microseconds:.0f} / {r.recalls[10]:.3f}" for r in results)]
        for system, results in curves
    ]
    return markdown_table(["us / R@10", *(f"{size:,}" for size in sizes)], rows)
