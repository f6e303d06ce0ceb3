"""Queries unlike the base: a language model's last hidden states, against its output embeddings.

The largest inner products are the likeliest next tokens. Each query is from a text of its own.
"""

from pathlib import Path

import numpy as np

from _datasets import text_minilm
from faiss_vlq._benchmark import Dataset
from faiss_vlq._recall import Floats

SIZE, QUERIES = 50_257, 3_000
MODEL, LAYERS, HEADS = "distilbert/distilgpt2", 6, 12
PACKAGES = text_minilm.PACKAGES
CREDITS = f"states-gpt2: DistilGPT2, by Hugging Face ({MODEL}), reading WordNet's definitions.\n"


def last_states(weights: dict[str, Floats], tokens: list[list[int]]) -> Floats:
    """The model's output at the last token of each text. The texts are of one length."""

    def linear(x: Floats, name: str) -> Floats:
        rows = x.reshape(-1, x.shape[-1]) @ weights[f"{name}.weight"] + weights[f"{name}.bias"]
        return np.reshape(rows, (*x.shape[:-1], -1))

    def normalised(x: Floats, name: str) -> Floats:
        x = (x - x.mean(axis=-1, keepdims=True)) / np.sqrt(x.var(axis=-1, keepdims=True) + 1e-5)
        return np.asarray(x * weights[f"{name}.weight"] + weights[f"{name}.bias"])

    count, length = len(tokens), len(tokens[0])
    x = weights["wte.weight"][tokens] + weights["wpe.weight"][:length]
    future = np.triu(np.full((length, length), -np.inf, np.float32), 1)
    for layer in (f"h.{number}" for number in range(LAYERS)):
        mixed = linear(normalised(x, f"{layer}.ln_1"), f"{layer}.attn.c_attn")
        query, key, value = mixed.reshape(count, length, 3, HEADS, -1).transpose(2, 0, 3, 1, 4)
        scores = query @ key.swapaxes(2, 3) / query.shape[-1] ** 0.5 + future
        shares = np.exp(scores - scores.max(axis=-1, keepdims=True))
        heard = (shares / shares.sum(axis=-1, keepdims=True)) @ value
        x = x + linear(heard.swapaxes(1, 2).reshape(x.shape), f"{layer}.attn.c_proj")
        wide = linear(normalised(x, f"{layer}.ln_2"), f"{layer}.mlp.c_fc")
        gelu = wide / 2 * (1 + np.tanh((2 / np.pi) ** 0.5 * (wide + 0.044715 * wide * wide * wide)))
        x = x + linear(gelu, f"{layer}.mlp.c_proj")
    return normalised(x[:, -1], "ln_f")


def make(size: int, packages: Path) -> Dataset:
    from huggingface_hub import hf_hub_download
    from safetensors.numpy import load_file
    from tokenizers import Tokenizer

    if size > SIZE:
        raise ValueError(f"the vocabulary gives {SIZE:,} base vectors, not {size:,}")
    stored = load_file(hf_hub_download(MODEL, "model.safetensors"))
    weights = {name.removeprefix("transformer."): table for name, table in stored.items()}
    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))

    random, pool = np.random.default_rng(0), text_minilm.definitions(packages)
    texts = [tokenizer.encode(pool[row]).ids for row in random.permutation(len(pool))[:QUERIES]]
    lengths = np.array([random.integers(len(text)) + 1 for text in texts])  # where each is cut
    base = weights["wte.weight"]  # the output embeddings are the input's
    queries = np.empty((QUERIES, base.shape[1]), np.float32)
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        queries[rows] = last_states(weights, [texts[row][:length] for row in rows])
    return Dataset("states-gpt2", base=base[:size], query=queries, metric="ip")
