"""The options that decide what a build makes, however it is run."""

from dataclasses import dataclass

from faiss_vlq._vector_files import IdKind, IdList, Source, StrPath, Vectors


@dataclass(frozen=True, kw_only=True)
class BuildOptions:
    """They are named as in `build_index`, which describes them."""

    factory: str | None = None
    metric: str | None = None
    column: str | None = None
    id_column: str | None = None
    ids: IdList | None = None
    id_type: IdKind | None = None
    recall: float | None = None
    queries: Vectors | Source | None = None
    links: int | None = None
    learn: Vectors | Source | None = None
    train_size: int | None = None
    trained: StrPath | None = None
