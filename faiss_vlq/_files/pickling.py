"""What a pickle of a VLQ index calls."""

import io

import faiss


def unpickle(data: bytes, subclass: type | None = None) -> faiss.Index:
    """Stored pickles call this by its module and name, so neither may change."""
    index = faiss.read_index(faiss.PyCallbackIOReader(io.BytesIO(data).read))
    if subclass:
        object.__setattr__(index, "__class__", subclass)
    return index
