"""Memory and reading time of a build from Parquet, on synthetic vectors with integer ids.

python benchs/parquet.py WORK_FOLDER [--rows 1000000 10000000] [--d 32] [--factory KEY]
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import _common
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import faiss_vlq
from faiss_vlq._jobs.build import job as build
from faiss_vlq._vector_files import Source
from faiss_vlq._vector_files.id_column import IdColumn

_GROUP_ROWS = 1 << 20  # pyarrow's default


def make_file(path: Path, n: int, d: int) -> None:
    """Points around 1,000 centres, as variable-length lists with pyarrow's default settings."""
    rng = np.random.default_rng(0)
    centres = 2 * rng.standard_normal((1000, d), np.float32)
    schema = pa.schema({"id": pa.int64(), "embedding": pa.list_(pa.float32())})
    with pq.ParquetWriter(path, schema) as writer:
        for start in range(0, n, _GROUP_ROWS):
            rows = np.arange(start, min(start + _GROUP_ROWS, n))
            x = rng.standard_normal((len(rows), d), np.float32)
            x += centres[rng.integers(len(centres), size=len(rows))]
            lists = pa.ListArray.from_arrays(np.arange(len(rows) + 1, dtype="i4") * d, x.ravel())
            writer.write_table(pa.table([10**12 + rows * 7919 % (2**31 - 1), lists], schema=schema))


def measure(base: Path, factory: str | None) -> tuple[float, float, float, float, int]:
    """Seconds in all and of reading; GB at the peak and before the build; the index's bytes."""
    reading = 0.0

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*args: Any, **options: Any) -> Any:
            nonlocal reading
            start = time.perf_counter()
            result = function(*args, **options)
            reading += time.perf_counter() - start
            return result

        return wrapper

    # Every pass over the file: opening it, the ids' check, the training sample and the batches.
    opened = [(Source, name) for name in ("__init__", "fingerprint", "take", "read")]
    for owner, name in (*opened, (IdColumn, "__getitem__"), (build, "check_ids")):
        setattr(owner, name, timed(getattr(owner, name)))

    output, idle, start = base.with_suffix(".index"), _common.peak_gigabytes(), time.perf_counter()
    faiss_vlq.build_index(base, output, factory=factory, id_column="id", verbose=True)
    return (
        time.perf_counter() - start,
        reading,
        _common.peak_gigabytes(),
        idle,
        output.stat().st_size,
    )


def main() -> None:
    parser = _common.parser(__doc__)
    parser.add_argument("work", type=Path, help="a folder for the files, which are kept")
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--d", type=int, default=32)
    parser.add_argument("--factory", help="default: what build chooses")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)

    print(
        "| rows | Parquet, MB | build, s | reading, s | share | index, MB | peak, MB | idle, MB |"
    )
    print("|--:" * 8 + "|")
    for n in args.rows:
        base = args.work / f"{n}x{args.d}.parquet"
        if not base.exists():
            make_file(base.with_suffix(".part"), n, args.d)
            base.with_suffix(".part").rename(base)
        seconds, reading, peak, idle, size = _common.in_fresh_process(measure, base, args.factory)
        print(
            f"| {n:,} | {base.stat().st_size / 1e6:,.0f} | {seconds:.1f} | {reading:.1f} | "
            f"{reading / seconds:.0%} | {size / 1e6:.0f} | {peak * 1e3:.0f} | {idle * 1e3:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
