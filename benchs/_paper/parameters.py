"""Sweeps of nlist, nedge and alpha, with the paper's method at 8 bytes."""

from _paper.systems import Result, Setup, System, evaluate
from faiss_vlq._benchmark import figures, markdown_table


def run(setup: Setup) -> str:
    scale = setup.scale
    sweeps: dict[str, dict[float, System]] = {
        "nlist": {f * scale.nlist: scale.vlq(nlist=f * scale.nlist) for f in (1, 2, 4)},
        "nedge": {nedge: scale.vlq(nedge=nedge) for nedge in (32, 64, 128) if nedge < scale.nlist},
        "alpha": {alpha: scale.vlq(alpha=alpha) for alpha in (0.125, 0.25, 0.4, 0.5, 1)},
    }
    results: dict[str, dict[float, Result]] = {
        name: {value: evaluate(setup.open(system), setup.data) for value, system in sweep.items()}
        for name, sweep in sweeps.items()
    }

    with figures.figure(setup.out / "paper-parameters.png", 7.2, 4, 3, rows=2) as grid:
        for (top, bottom), (name, sweep) in zip(grid.T, results.items(), strict=True):
            values = [f"{value:g}" for value in sweep]
            for k, colour in ((100, figures.GREEN), (10, figures.ORANGE), (1, figures.BLUE)):
                recalls = [result.recalls[k] for result in sweep.values()]
                top.plot(values, recalls, "o-", color=colour, label=f"R@{k}")
            bottom.bar(values, [r.microseconds for r in sweep.values()], 0.5, color=figures.SKY)
            bottom.set_xlabel(name)
            bottom.grid(visible=False, axis="x")
        grid[0, 0].set(ylabel="recall", ylim=(0, 1.05), title=setup.data.name)
        grid[1, 0].set_ylabel("microseconds a query")
        grid[0, 0].figure.legend(
            *grid[0, 0].get_legend_handles_labels(), ncols=3, loc="upper right"
        )

    rows = [
        [f"{name} {value:g}", *result.cells()]
        for name, sweep in results.items()
        for value, result in sweep.items()
    ]
    return markdown_table(["changed", *Result.HEADER], rows)
