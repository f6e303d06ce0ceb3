"""The lock between the searches of an open index and its changes."""

import functools
import os
import signal
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Lock:
    """`with lock` is for reading, which any number of threads may do. It is not re-entrant.

    A change holds `changing` from start to end, which keeps out other changes alone. It enters
    `writing` for just those steps that a search must not see. A waiting writer holds back new
    readers, so searches cannot starve it.
    """

    def __init__(self) -> None:
        self.changing = threading.RLock()
        self._gate = threading.Lock()
        self._readers: list[None] = []  # append and pop are atomic, and cheaper than a mutex
        self._drained = threading.Event()
        _register_for_forks()
        with _listing:
            _locks.add(self)

    def __enter__(self) -> None:
        with self._gate:
            self._readers.append(None)

    def __exit__(self, *_: object) -> None:
        self._readers.pop()
        if self._gate.locked() and not self._readers:
            self._drained.set()

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._gate:
            while self._readers:
                self._drained.wait()
                self._drained.clear()
            yield


_locks: weakref.WeakSet[Lock] = weakref.WeakSet()
_listing = threading.RLock()
_held_by_fork: list[Lock] = []


@functools.cache
def _register_for_forks() -> None:
    """A fork waits for the changes under way, so that the child gets every index whole.

    The last hook to be registered runs first. This one must run before the extension's own, which
    would stop those changes midway, so it is registered with the first lock and not on import.
    """
    os.register_at_fork(before=_before_fork, after_in_parent=_release, after_in_child=_in_child)


def _before_fork() -> None:
    _listing.acquire()
    for lock in list(_locks):
        lock.changing.acquire()
        _held_by_fork.append(lock)


def _release() -> None:
    while _held_by_fork:
        _held_by_fork.pop().changing.release()
    _listing.release()


def _in_child() -> None:
    for lock in _held_by_fork:  # the threads that were searching do not exist here
        lock._gate, lock._readers, lock._drained = threading.Lock(), [], threading.Event()
    _release()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C until the block has ended, so that it cannot leave a change half made."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held_back: list[FrameType | None] = []
    signal.signal(signal.SIGINT, lambda _, frame: held_back.append(frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held_back:
            handler(signal.SIGINT, held_back[0])
