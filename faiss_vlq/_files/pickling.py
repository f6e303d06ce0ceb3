"""What pickles of VLQ indexes call, by module and name, so neither may change."""

import io

import faiss


def unpickle(data: bytes, subclass: type | None = None) -> faiss.Index:
    index = faiss.read_index(faiss.PyCallbackIOReader(io.BytesIO(data).read))
    if subclass:
        object.__setattr__(index, "__class__", subclass)
    return index


def blank(subclass: type) -> object:
    """For a subclass that restores its own state, which Faiss can read once we are imported."""
    return object.__new__(subclass)
