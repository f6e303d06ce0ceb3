"""Make the vectors that the manual's figures use, as TEXMEX folders.

  photo-sift    1M SIFT descriptors (128 bytes each) of photographs that Debian ships
  dense-sift    10M of them, on a grid over the same photographs
  view-sift     10M of them, or any number, on grids over random views of those photographs
  text-minilm   100k unit-length embeddings (384 floats each) of WordNet definitions
  tokens-xlmr   248k unit-length token embeddings (768 floats each) of XLM-RoBERTa
  sentences     500k embeddings (384 floats each) of sentences from dictionaries and manuals
  states-gpt2   50k output embeddings (768 floats each) of DistilGPT2, searched by its hidden states
  synthetic-D   30k synthetic unit vectors of 1,536 or 3,072 floats

The photographs and texts come from Debian 12 packages, which `apt-get download` fetches and
`dpkg` unpacks; nothing is installed. Each folder gets a CREDITS.txt. Sampling is seeded, though
another processor or library release may round a few values differently.

  pip install opencv-python-headless onnxruntime "tokenizers<1" huggingface_hub safetensors
"""

import sys
from pathlib import Path
from typing import Any

import _common
import numpy as np
from _datasets import (
    debian,
    dense_sift,
    photo_sift,
    sentences,
    states_gpt2,
    text_minilm,
    tokens_xlmr,
    view_sift,
)
from _datasets.synthetic import Synthetic

from faiss_vlq._benchmark import Dataset
from faiss_vlq._cli._arguments import positive_int
from faiss_vlq._vector_files import write_vectors

MAKERS: dict[str, Any] = {
    "photo-sift": photo_sift,
    "dense-sift": dense_sift,
    "view-sift": view_sift,
    "text-minilm": text_minilm,
    "tokens-xlmr": tokens_xlmr,
    "sentences": sentences,
    "states-gpt2": states_gpt2,
    **{f"synthetic-{d}": Synthetic(d) for d in (1536, 3072)},
}


def save(data: Dataset, credits: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "CREDITS.txt").write_text(credits, encoding="utf-8")
    suffix = ".bvecs" if data.base.dtype == np.uint8 else ".fvecs"
    for role, rows in (("base", data.base), ("learn", data.learn), ("query", data.query)):
        if rows is not None:
            write_vectors(folder / (role + suffix), rows)
    write_vectors(folder / "groundtruth.ivecs", data.neighbours)  # last: it marks a finished set


def main() -> None:
    parser = _common.parser(__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=MAKERS, help="make these sets alone")
    add("--size", type=positive_int, help="another number of base vectors, into NAME-SIZE")
    add("--out", type=Path, default=_common.DATA, help="default: %(default)s")
    add("--packages", type=Path, help="where the unpacked packages are kept; default: OUT/cache")
    args = parser.parse_args()
    out = args.out.expanduser()
    packages = args.packages or out / "cache"

    for name in args.only or MAKERS:
        maker = MAKERS[name]
        size = args.size or maker.SIZE
        folder = out / (name if size == maker.SIZE else f"{name}-{size}")
        if not (folder / "groundtruth.ivecs").exists():
            print(f"making {folder}", flush=True)
            try:
                notices = [debian.notice(package, packages) for package in maker.PACKAGES]
                save(maker.make(size, packages), "\n".join([maker.CREDITS, *notices]), folder)
            except ModuleNotFoundError as error:
                sys.exit(f"{name} needs the module {error.name}; --help says what to install")
            except (OSError, ValueError) as error:
                sys.exit(f"{name}: {error}")
        print(f"{folder} is ready")


if __name__ == "__main__":
    main()
