"""Rerun the six experiments of the VLQ-ADC paper on the CPU, scaled to the data at hand.

On SIFT1B or DEEP1B the parameters are the paper's own. Tables are printed, and plots are written
to OUT. Indexes are kept there too, so a second run only searches.
"""

import argparse
import sys
from pathlib import Path

from _paper import candidates, database_size, memory, parameters, recall_and_time, region_sizes
from _paper.systems import Setup

from faiss_vlq._benchmark import load_dataset, machine
from faiss_vlq._cli._arguments import positive_int

EXPERIMENTS = (candidates, recall_and_time, region_sizes, database_size, parameters, memory)


def main() -> None:
    listing = "".join(f"\n  {n}. {module.__doc__}" for n, module in enumerate(EXPERIMENTS, 1))
    parser = argparse.ArgumentParser(
        description=f"{__doc__}{listing}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    numbers = range(1, len(EXPERIMENTS) + 1)
    add = parser.add_argument
    add("dataset", help="a TEXMEX folder, or an ann-benchmarks file")
    add("--only", type=int, nargs="+", choices=numbers, default=numbers, help="these experiments")
    add("--size", type=positive_int, help="use this many base vectors")
    add("--queries", type=positive_int, default=10_000, help="default: %(default)s")
    add("--out", type=Path, default="build/paper", help="default: %(default)s")
    args = parser.parse_args()

    try:
        setup = Setup(load_dataset(args.dataset, "l2").head(args.size, args.queries), args.out)
    except (OSError, ValueError) as error:
        sys.exit(str(error))
    data = setup.data
    print(f"{data.name}: {len(data.base):,} x {data.d}, {len(data.query):,} queries")
    print(f"Times are of one thread of {machine()}")
    for number in args.only:
        experiment = EXPERIMENTS[number - 1]
        print(f"\n{number}. {experiment.__doc__}\n\n{experiment.run(setup)}", flush=True)


if __name__ == "__main__":
    main()
