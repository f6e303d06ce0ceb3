"""The time and memory that it takes to train and fill indexes.

  python benchs/training_cost.py ~/.cache/vlq-data/photo-sift OPQ8,IVF4096,PQ8np IVF1024_VLQ64,PQ8
  python benchs/training_cost.py ~/.cache/vlq-data/photo-sift IVF65536_VLQ64,PQ8 --doubled

Peak memory is the process's so far, vectors included, so give one index to measure it.
"""

import argparse
import resource
import time

import faiss
import numpy as np

from faiss_vlq._benchmark import METRICS, load_dataset, machine, markdown_table


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("dataset", help="a TEXMEX folder or an ann-benchmarks file")
    add("keys", nargs="+", help="factory strings")
    add("--metric", choices=METRICS)
    add(
        "--doubled",
        action="store_true",
        help="train on the base and on a copy with its columns reversed, and add nothing",
    )
    args = parser.parse_args()
    data = load_dataset(args.dataset, args.metric)
    if args.doubled:
        x = np.concatenate([data.base, data.base[:, ::-1]], dtype=np.float32)
        x, batches = data.prepared(x), []
    else:
        x, batches = data.training_set(2_000_000), list(data.batches())

    rows = []
    for key in args.keys:
        index = faiss.index_factory(data.d, key, data.faiss_metric)
        start, cpu_start = time.perf_counter(), time.process_time()
        index.train(x)
        trained = time.perf_counter()
        for batch in batches:
            index.add(batch)
        end, cpu = time.perf_counter(), time.process_time() - cpu_start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        figures = trained - start, end - trained, end - start, cpu, peak
        rows.append([key, *(f"{figure:.1f}" for figure in figures)])
    print(f"{len(x):,} training vectors, {faiss.omp_get_max_threads()} threads, {machine()}\n")
    print(markdown_table(["index", "train, s", "add, s", "both, s", "CPU, s", "peak, GiB"], rows))


if __name__ == "__main__":
    main()
