"""The input embeddings of a multilingual language model's vocabulary."""

from pathlib import Path

import numpy as np

from faiss_vlq._benchmark import Dataset

SIZE, QUERIES = 248_002, 2_000
MODEL, REVISION = "FacebookAI/xlm-roberta-base", "e73636d4f797dec63c3081bb6ed5c7b0bb3f2089"
PACKAGES: list[str] = []
CREDITS = f"tokens-xlmr: the token embeddings of XLM-RoBERTa, by Conneau et al. ({MODEL}).\n"


def make(size: int, packages: Path) -> Dataset:
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    if size > SIZE:
        raise ValueError(f"the vocabulary gives {SIZE:,} base vectors, not {size:,}")
    weights = hf_hub_download(MODEL, "model.safetensors", revision=REVISION)
    with safe_open(weights, framework="np") as file:
        table = file.get_tensor("roberta.embeddings.word_embeddings.weight")
    vectors = table[np.random.default_rng(0).permutation(len(table))]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return Dataset("tokens-xlmr", base=vectors[QUERIES:][:size], query=vectors[:QUERIES])
