"""Search results: writing them, and their recall."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._atomic import replacing
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.search import Results
from faiss_vlq._vector_files import Source, read_neighbours, write_vectors

SUFFIXES = (".ivecs", ".ibin", ".npy", ".csv")


def check_results_file(path: Path, *inputs: Path | None) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"{path}: results are written as {', '.join(SUFFIXES)}; use one of those")
    check_output(path, *inputs)


def write_results(path: Path, results: Results) -> None:
    if path.suffix.lower() == ".csv":
        with replacing(path) as file:
            write_csv(file, results)
    else:
        write_vectors(path, results[1])


def write_csv(file: BinaryIO, results: Results) -> None:
    """One line a neighbour. A query that found fewer than k has fewer lines."""
    file.write(b"query,rank,id,distance\n")
    for query, (distances, ids) in enumerate(zip(*results, strict=True)):
        hits = enumerate(zip(ids.tolist(), distances, strict=True), 1)
        lines = (f"{query},{rank},{id},{distance!s}\n" for rank, (id, distance) in hits if id != -1)
        file.write("".join(lines).encode())


def read_nearest(path: Path, queries: Source) -> NDArray[np.int64]:
    """Each query's true nearest neighbour, from a file of ground truth."""
    truth = read_neighbours(path)
    if truth.shape == (1, queries.n):  # a plain list, with one id for each query
        truth = truth.T
    if len(truth) != queries.n:
        raise ValueError(
            f"{path}: it has ground truth for {len(truth):,} queries, "
            f"but {queries.name} holds {queries.n:,}"
        )
    return truth[:, 0]
