"""From vector files to index files and results, on one machine or several."""

from faiss_vlq._jobs.build.job import build_index
from faiss_vlq._jobs.change import add_to_index, remove_from_index
from faiss_vlq._jobs.info import file_info
from faiss_vlq._jobs.merge import merge_shards
from faiss_vlq._jobs.mpi.distributed import DistributedIndex
from faiss_vlq._jobs.search import search_index
from faiss_vlq._jobs.serving.open_index import OpenIndex, open_index

__all__ = [
    "DistributedIndex",
    "OpenIndex",
    "add_to_index",
    "build_index",
    "file_info",
    "merge_shards",
    "open_index",
    "remove_from_index",
    "search_index",
]
