"""Vector files: reading them whole or in batches, with their ids, and writing them."""

from faiss_vlq._vector_files.file import StrPath
from faiss_vlq._vector_files.formats import SUFFIXES
from faiss_vlq._vector_files.reading import read_ids, read_neighbours, read_vectors
from faiss_vlq._vector_files.source import Source, Vectors
from faiss_vlq._vector_files.writing import write_vectors

__all__ = [
    "SUFFIXES",
    "Source",
    "StrPath",
    "Vectors",
    "read_ids",
    "read_neighbours",
    "read_vectors",
    "write_vectors",
]
