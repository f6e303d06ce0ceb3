"""The arguments that every speed benchmark takes."""

import argparse
from pathlib import Path

import faiss

from faiss_vlq._benchmark import METRICS, Dataset, build_index, load_dataset, machine


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("dataset", type=Path, help="a TEXMEX folder or an ann-benchmarks file")
    result.add_argument("keys", nargs="+", help="factory strings of VLQ indexes")
    result.add_argument("--metric", choices=METRICS, help="default: l2")
    result.add_argument("--queries", type=int, help="use only the first so many")
    result.add_argument("--cache", type=Path, help="a folder in which built indexes are kept")
    return result


def dataset(args: argparse.Namespace) -> Dataset:
    data = load_dataset(args.dataset, args.metric).head(queries=args.queries)
    print(f"{data.name}, {data.metric}, {len(data.query)} queries; {machine()}", flush=True)
    return data


def indexes(args: argparse.Namespace, data: Dataset, keys: list[str]) -> dict[str, faiss.Index]:
    return {key: build_index(data, key, args.cache) for key in keys}
