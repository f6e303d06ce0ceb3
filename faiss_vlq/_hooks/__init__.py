"""Every replacement of a Faiss function, a file a subject."""

from faiss_vlq._faiss import fields, simd
from faiss_vlq._hooks import (
    contrib,
    factory,
    files,
    fork,
    gpu,
    lists,
    parameter_space,
    pickling,
    train,
    wrappers,
)


def install() -> None:
    """Plugs VLQ in. A Faiss that we do not know is an ImportError, before anything is replaced."""
    fields.connect()
    simd.pair_levels()
    subjects = wrappers, lists, parameter_space, factory, train, contrib, files, pickling, gpu, fork
    for subject in subjects:
        subject.install()
