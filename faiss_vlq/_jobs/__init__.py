"""From vector files to index files and results, on one machine or several."""

from faiss_vlq._jobs.build import build_index
from faiss_vlq._jobs.info import file_info
from faiss_vlq._jobs.mpi.distributed import DistributedIndex
from faiss_vlq._jobs.search import search_index
from faiss_vlq._jobs.shards import merge_shards

__all__ = ["DistributedIndex", "build_index", "file_info", "merge_shards", "search_index"]
