"""Sentence embeddings of the dictionaries and manuals that Debian ships."""

import gzip
import re
from pathlib import Path

import numpy as np

from _datasets.debian import shared_files
from _datasets.text_minilm import MODEL, embed
from faiss_vlq._benchmark import Dataset

SIZE, QUERIES = 500_000, 2_000
FEWEST_WORDS, MOST_WORDS = 4, 24
SPHINX_SOURCES = "doc/**/_sources/**/*.txt"
TEXTS = {
    "dict-foldoc": "dictd/*.dz",
    "dict-gcide": "dictd/*.dz",
    "fortunes": "games/fortunes/[a-z]*[!t8]",  # not the .dat and .u8 files
    "libreoffice-help-en-us": "libreoffice/**/*.html",
    "linux-doc-6.1": SPHINX_SOURCES,
    "perl-doc": "perl/**/*.pod",
    "postgresql-doc-15": "doc/**/*.html",
    "python3.11-doc": SPHINX_SOURCES,
    "wordnet-base": "wordnet/data.*",
}
PACKAGES = list(TEXTS)
CREDITS = f"sentences: embeddings, by {MODEL}, of sentences from the packages below.\n"

MARKUP = re.compile(r"<[^>]*>|[{}`*]")
BREAK = re.compile(r'[.;:?!]\s|\n\s*\n|[|"\[\]()]')
PLAIN_WORDS = re.compile(r"[a-z][a-z ,'-]+")


def sentences_in(path: Path) -> set[str]:
    """Its sentences and clauses of plain words, in lower case."""
    content = path.read_bytes()
    if path.suffix == ".dz":
        content = gzip.decompress(content)
    found = set()
    for piece in BREAK.split(MARKUP.sub("", content.decode(errors="ignore").lower())):
        words = piece.strip(" \n.,").split()
        sentence = " ".join(words)
        if FEWEST_WORDS <= len(words) <= MOST_WORDS and PLAIN_WORDS.fullmatch(sentence):
            found.add(sentence)
    return found


def all_sentences(packages: Path) -> list[str]:
    found: set[str] = set()
    for package, pattern in TEXTS.items():
        for path in filter(Path.is_file, shared_files(package, packages).glob(pattern)):
            found |= sentences_in(path)
    return sorted(found)


def make(size: int, packages: Path) -> Dataset:
    pool = all_sentences(packages)
    if size + QUERIES > len(pool):
        raise ValueError(f"the packages give {len(pool) - QUERIES:,} base vectors, not {size:,}")
    rows = np.random.default_rng(0).permutation(len(pool))[: QUERIES + size]
    vectors = embed([pool[row] for row in rows])
    return Dataset("sentences", base=vectors[QUERIES:], query=vectors[:QUERIES])
