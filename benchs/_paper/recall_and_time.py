"""R@1, R@10, R@100 and time, at 8 and 16 bytes."""

from _paper.systems import Result, Setup, evaluate
from faiss_vlq._benchmark import markdown_table


def run(setup: Setup) -> str:
    scale, rows = setup.scale, []
    for m in (8, 16):
        stock = [scale.ivf(m), scale.ivf(m, opq=True), *scale.imis(m)]
        ours = [scale.vlq(m, kernel="paper"), scale.vlq(m)]
        ours += [scale.vlq(defaults=True)] if m == 8 else []
        for system in stock + ours:
            label = system.label + ", `paper` kernel" * (system.kernel == "paper")
            rows.append([label, str(m), *evaluate(setup.open(system), setup.data).cells()])
    return markdown_table(["system", "bytes", *Result.HEADER], rows)
