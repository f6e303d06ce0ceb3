"""GpuIndexIVFVLQ against GpuIndexIVFPQ at equal recall. It needs a GPU and faiss-gpu.

Times are of a whole batch of queries, from host memory to host memory.
"""

import argparse
import math
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import faiss

import faiss_vlq
from faiss_vlq._benchmark import (
    Dataset,
    Indexes,
    Point,
    load_dataset,
    markdown_table,
    peer_keys,
    time_at_recall,
)
from faiss_vlq._benchmark.sweep import nprobes
from faiss_vlq._hooks.parameter_space import ALPHAS
from faiss_vlq._index.gpu.devices import is_emulated
from faiss_vlq._jobs.factory_choice import cells_key
from faiss_vlq._jobs.plan import METRICS
from faiss_vlq._recall import Measure

MOST_PROBES = 2048  # GpuIndexIVFPQ's limit
Curves = dict[str, list[Point]]


def innermost(index: faiss.Index) -> faiss.Index:
    wrapped = isinstance(index, faiss.IndexPreTransform)
    return faiss.downcast_index(index.index) if wrapped else index


def curve(index: faiss.Index, data: Dataset, k: int) -> Iterator[Point]:
    """Raises nprobe until doubling it no longer adds recall."""
    ivf, recalls = innermost(index), []
    for nprobe in nprobes(min(ivf.nlist, MOST_PROBES)):
        ivf.nprobe = nprobe
        recalls.append(Measure(1, k)(index.search(data.queries, k)[1], data.neighbours))  # warms up
        seconds = math.inf
        for _ in range(3):
            start = time.perf_counter()
            index.search(data.queries, k)
            seconds = min(seconds, time.perf_counter() - start)
        yield Point({"nprobe": nprobe}, recalls[-1], seconds / len(data.queries) * 1e6)
        if nprobe >= 8 and recalls[-1] - recalls[-3] < 0.002:
            return


def stock_curves(resources: object, data: Dataset, args: argparse.Namespace) -> Curves:
    """Each key, with every choice of float16 tables and of precomputed terms that Faiss takes."""
    keys = args.peer or peer_keys(len(data.base), data.d, args.bytes, data.faiss_metric)["IVFPQ"]
    curves: Curves = {}
    for key in (key.replace("_HNSW32", "") for key in keys):  # a GPU compares all centroids
        index = Indexes(data, args.cache).get(key)
        for halves, precomputed in [(True, True), (True, False), (False, True), (False, False)]:
            options = faiss.GpuClonerOptions()
            options.useFloat16, options.usePrecomputed = halves, precomputed
            name = f"{key}, useFloat16={halves}, usePrecomputed={precomputed}"
            try:
                on_gpu = faiss.index_cpu_to_gpu(resources, args.device, index, options)
                curves[name] = list(curve(on_gpu, data, args.k))
                del on_gpu
            except RuntimeError as error:
                print(f"Faiss refuses {name}: {error}")
    return curves


def our_curves(resources: object, data: Dataset, args: argparse.Namespace) -> Curves:
    key = args.factory or f"{cells_key(len(data.base), data.d)},PQ{args.bytes}"
    index = faiss.index_cpu_to_gpu(resources, args.device, Indexes(data, args.cache).get(key))
    ivf = innermost(index)
    curves: Curves = {}
    for kernel in ("bias", "paper"):
        for alpha in ALPHAS:
            ivf.kernel, ivf.alpha = kernel, alpha
            curves.setdefault(f"{key}, {kernel} kernel", []).extend(curve(index, data, args.k))
    return curves


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("dataset", help="a folder in the TEXMEX layout, or an HDF5 file")
    add("--metric", choices=METRICS)
    add("--bytes", type=int, default=8, help="PQ bytes for each vector")
    add("-k", type=int, default=10, help="compare at equal R@k")
    add("--recalls", type=float, nargs="+", default=[0.5, 0.6, 0.7], help="default: %(default)s")
    add("--factory", help="the VLQ index; by default, one that suits the data")
    add("--peer", action="append", help="an IVFPQ index, in place of the default ones")
    add("--device", type=int, default=0)
    add("--cache", type=Path, help="a folder in which to keep the built indexes")
    args = parser.parse_args()
    if is_emulated():
        parser.error("this build emulates CUDA, so its times would mean nothing")
    if not (hasattr(faiss, "StandardGpuResources") and faiss_vlq.get_num_gpus()):
        parser.error("this needs a GPU, faiss-gpu, and faiss-vlq built with nvcc; see docs/gpu.md")

    data, resources = load_dataset(args.dataset, args.metric), faiss.StandardGpuResources()
    theirs = list(stock_curves(resources, data, args).values())
    if not theirs:
        parser.error("GpuIndexIVFPQ takes none of these indexes; try other --bytes")
    families = {"the best GpuIndexIVFPQ": theirs}
    families |= {name: [points] for name, points in our_curves(resources, data, args).items()}

    def time_of(curves: list[list[Point]], recall: float) -> float:
        return min(time_at_recall(points, recall) for points in curves)

    header = ["index", *(f"µs at R@{args.k} = {recall:g}" for recall in args.recalls)]
    rows = [[name, *(f"{time_of(c, r):.2f}" for r in args.recalls)] for name, c in families.items()]
    print(
        f"{data.name}, {len(data.queries)} queries at once, Faiss {faiss.__version__}", flush=True
    )
    subprocess.run("nvidia-smi --list-gpus", shell=True)
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
