"""Sentence embeddings of dictionary definitions."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from _datasets.debian import shared_files
from faiss_vlq._benchmark import Dataset

SIZE, QUERIES = 100_000, 2_000
MODEL, REVISION = "Xenova/all-MiniLM-L6-v2", "751bff37182d3f1213fa05d7196b954e230abad9"
DIMENSION, BATCH = 384, 16
PACKAGES = ["wordnet-base"]

CREDITS = f"""\
text-minilm: embeddings of the definitions in WordNet 3.0.

  WordNet 3.0        Copyright 2006 by Princeton University, under the WordNet 3.0 licence
                     (Debian 12's wordnet-base)
  all-MiniLM-L6-v2   by the Sentence Transformers project, in the quantized ONNX form of
                     {MODEL}
"""


def definitions(packages: Path) -> list[str]:
    """WordNet's distinct definitions, in lower case and sorted."""
    found = set()
    for path in shared_files(PACKAGES[0], packages).glob("wordnet/data.*"):
        for entry in path.read_text(encoding="utf-8").splitlines():
            if " | " in entry:  # pointers | definition; "example"; "example"
                words = entry.split(" | ", 1)[1].split('"')[0].lower().split()
                found.add(" ".join(words).strip(" ;:"))
    return sorted(filter(None, found))


def embed(sentences: list[str]) -> NDArray[np.float32]:
    """The mean of each sentence's token vectors, at unit length."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    def fetch(name: str) -> str:
        return str(hf_hub_download(MODEL, name, revision=REVISION))

    tokenizer = Tokenizer.from_file(fetch("tokenizer.json"))
    tokenizer.no_padding()
    tokens = [encoding.ids for encoding in tokenizer.encode_batch(sentences)]
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # so that sums round alike whatever the number of cores
    network = onnxruntime.InferenceSession(fetch("onnx/model_quantized.onnx"), options)

    # A batch holds sentences of one length, so there is no padding to mask.
    lengths = np.array([len(ids) for ids in tokens])
    vectors = np.empty((len(sentences), DIMENSION), np.float32)
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        for rows in np.array_split(alike, math.ceil(len(alike) / BATCH)):
            ids = np.array([tokens[row] for row in rows], np.int64)
            inputs = {
                "input_ids": ids,
                "attention_mask": np.ones_like(ids),
                "token_type_ids": np.zeros_like(ids),
            }
            vectors[rows] = network.run(None, inputs)[0].mean(axis=1)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def make(size: int, packages: Path) -> Dataset:
    pool = definitions(packages)
    if size + QUERIES > len(pool):
        raise ValueError(f"WordNet gives {len(pool) - QUERIES:,} base vectors, not {size:,}")
    sample = np.random.default_rng(0).choice(len(pool), size + QUERIES, replace=False)
    vectors = embed([pool[row] for row in sample])
    return Dataset("text-minilm", base=vectors[:size], query=vectors[size:])
