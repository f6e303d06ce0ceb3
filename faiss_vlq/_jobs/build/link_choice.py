"""Which indexes get links, how many, and the cells that suit them."""

from faiss_vlq._jobs.build.factory_choice import cell_count, cells_key

# Below these sizes links save little time on text-minilm, and above them they take hours to make.
LINKED_SIZES = range(200_000, 20_000_001)
# On sentences and tokens-xlmr, 32 links save time over 16 from this recall on.
_HIGH_RECALL, _USUAL_LINKS, MOST_USEFUL_LINKS = 0.95, 16, 32
_FULL_CELL = 384  # vectors, which leave 6 to each of 64 regions


def links_for(n: int, recall: float | None) -> int:
    """How many links each of n vectors should get, where their bytes are not limited."""
    if not recall or n not in LINKED_SIZES:
        return 0
    return MOST_USEFUL_LINKS if recall >= _HIGH_RECALL else _USUAL_LINKS


def linked_cells_key(n: int, d: int, train_size: int) -> str:
    """A link costs the scan of a whole region, so cells are split more finely than usual."""
    return cells_key(n, d, train_size, nedge=64 if n >= _FULL_CELL * cell_count(n, d) else 32)
