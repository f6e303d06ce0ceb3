"""Memory at 8 bytes: the index file, and the lookup table that a search adds to it."""

from _paper.systems import Setup
from faiss_vlq._benchmark import markdown_table, stored_bytes


def run(setup: Setup) -> str:
    scale, rows = setup.scale, []
    for system in (scale.ivf(), *scale.imis(), scale.vlq(kernel="paper"), scale.vlq(defaults=True)):
        index = setup.open(system)
        if system.kernel is None:
            table = 4 * index.precomputed_table.size()
        else:
            table = 4 * index.nlist * 8 * 256 if system.kernel == "paper" else 0
        full = stored_bytes(index)
        index.reset()
        empty = stored_bytes(index)
        megabytes = (f"{size / 1e6:.1f}" for size in (full, table, full + table))
        label = system.label + ", `paper` kernel" * (system.kernel == "paper")
        rows.append([label, f"{(full - empty) / scale.n:.1f}", *megabytes])
    return markdown_table(
        ["system", "bytes an added vector", "file, MB", "table, MB", "sum, MB"], rows
    )
