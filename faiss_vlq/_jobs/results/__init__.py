"""A search's results: their types, files of them, and their recall."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.id_column import Ids

Results = tuple[NDArray[np.float32], Ids]


class Found(NamedTuple):
    distances: NDArray[np.float32]
    labels: NDArray[np.int64]  # -1 where there is no neighbour
    ids: Ids  # the same, unless they are strings
    seconds: float  # of searching, without the reading
