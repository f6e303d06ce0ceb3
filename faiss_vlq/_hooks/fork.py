"""A fork waits for changes that are under way, so that the child gets every index whole."""

import functools
import os

from faiss_vlq import _native
from faiss_vlq._training import threads


@functools.cache  # as a registration cannot be replaced
def install() -> None:
    os.register_at_fork(
        before=_native.before_fork,
        after_in_parent=_native.after_fork_in_parent,
        after_in_child=threads.after_fork_in_child,
    )
