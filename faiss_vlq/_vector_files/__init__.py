"""Vector files: reading them whole or in batches, with their ids, and writing them."""

from faiss_vlq._vector_files.columns import ColumnNames, IdKind
from faiss_vlq._vector_files.file import StrPath
from faiss_vlq._vector_files.formats import SUFFIXES
from faiss_vlq._vector_files.id_list import IdList, open_id_list
from faiss_vlq._vector_files.reading import read_ids, read_neighbours, read_vectors
from faiss_vlq._vector_files.source import Source, Vectors
from faiss_vlq._vector_files.writing import write_vectors

__all__ = [
    "SUFFIXES",
    "ColumnNames",
    "IdKind",
    "IdList",
    "Source",
    "StrPath",
    "Vectors",
    "open_id_list",
    "read_ids",
    "read_neighbours",
    "read_vectors",
    "write_vectors",
]
