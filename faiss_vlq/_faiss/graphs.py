"""Graph indexes that Faiss's factory accepts, and that then crash or hang the process."""

import re

from faiss_vlq._errors import ArgumentError

# With 3 or 4 links, NSG is built on some data, and aborts or never ends on other.
_FEWEST_LINKS = {"HNSW": 2, "NSG": 5}
_GRAPH = re.compile(r"(HNSW|NSG)([0-9]+)")


def check_graphs(key: str) -> None:
    """Refuses a factory string in which any graph has too few links."""
    for match in _GRAPH.finditer(key):
        kind, links = match[1], int(match[2])
        if links < _FEWEST_LINKS[kind]:
            raise ArgumentError(
                f"{match[0]} has too few links a node: Faiss crashes or hangs with fewer than "
                f"{_FEWEST_LINKS[kind]}; use {kind}32"
            )
