"""Replacing a file so that a kill or a full disk leaves either the old one or the new one."""

import errno
import fcntl
import os
import secrets
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

_DESCRIPTORS = "/proc/self/fd"
_CLOCK_TICK_SECONDS = 0.011  # the system dates files by a clock that may stand still for this long
_LONGEST_TURN_SECONDS = 5.0


class FileVersion(NamedTuple):
    """Tells a file from what it was before anyone wrote to it, or put another in its place."""

    inode: int
    size: int
    modified_ns: int

    @classmethod
    def of(cls, file: Path | int) -> "FileVersion":
        """Returns only once a further write would give the file another date."""
        status = os.stat(file)
        age = time.time() - status.st_mtime
        if stat.S_ISREG(status.st_mode) and 0 <= age < _CLOCK_TICK_SECONDS:
            time.sleep(_CLOCK_TICK_SECONDS - age)
        return cls(status.st_ino, status.st_size, status.st_mtime_ns)


@contextmanager
def replacing(
    path: str | bytes | os.PathLike[str] | os.PathLike[bytes], known: FileVersion | None = None
) -> Iterator[BinaryIO]:
    """Yield a new file, which is synced and renamed to `path` if the block succeeds.

    Symbolic links are followed, and an old file's owner and permissions are kept. A pipe, a
    device or an open descriptor such as /dev/stdout cannot be replaced, and is written directly.
    Given the `known` version, any other that is at `path` stays, and FileExistsError is raised.
    """
    name = os.fsdecode(path)
    try:
        old = os.stat(name)
    except FileNotFoundError:
        old = None
    if old and (not stat.S_ISREG(old.st_mode) or _names_a_descriptor(name)):
        with open(name, "wb") as file:
            yield file
        return
    if old and not os.access(name, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)
    _require_version(name, known)  # to spare the writing

    folder, leaf = os.path.split(os.path.realpath(name))
    spare = f".{leaf[:32]}.{secrets.token_hex(6)}.tmp"
    folder_fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        try:
            fd, named = _create(spare, folder_fd)
        except OSError as error:
            raise OSError(error.errno, error.strerror, folder) from None
        with open(fd, "wb") as file:
            if old:
                _keep_access(fd, old)
            yield file
            file.flush()
            os.fsync(fd)
            if not named:
                os.link(f"{_DESCRIPTORS}/{fd}", spare, dst_dir_fd=folder_fd)
        with _turn_to_rename(folder_fd):
            _require_version(name, known)
            os.replace(spare, leaf, src_dir_fd=folder_fd, dst_dir_fd=folder_fd)
        with suppress(OSError):  # some network file systems cannot sync a folder
            os.fsync(folder_fd)
    except BaseException:
        with suppress(OSError):
            os.unlink(spare, dir_fd=folder_fd)
        raise
    finally:
        os.close(folder_fd)


def _require_version(name: str, known: FileVersion | None) -> None:
    with suppress(FileNotFoundError):
        if known is not None and FileVersion.of(Path(name)) != known:
            cause = (
                "someone else has written it since it was read, so it was left as it is; "
                "reload it, and make the changes again"
            )
            raise FileExistsError(errno.EEXIST, cause, name)


@contextmanager
def _turn_to_rename(folder_fd: int) -> Iterator[None]:
    """Keeps our other writers from coming between the check of a file's version and its rename.

    They hold the lock for a moment. If it cannot be had, it is someone else's, or the file system
    has none, and that is no reason to fail.
    """
    deadline = time.monotonic() + _LONGEST_TURN_SECONDS
    while time.monotonic() < deadline:
        try:
            fcntl.flock(folder_fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            time.sleep(0.002)
        except OSError:
            break
    try:
        yield
    finally:
        with suppress(OSError):
            fcntl.flock(folder_fd, fcntl.LOCK_UN)  # a forked child may keep the folder open


def check_replaceable(path: Path) -> None:
    """Raises now what `replacing` would, short of a full disk. It leaves nothing behind."""
    try:
        old = path.stat()
    except FileNotFoundError:
        old = None
    if old and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    if old and (not stat.S_ISREG(old.st_mode) or _names_a_descriptor(str(path))):
        return
    folder = Path(os.path.realpath(path)).parent
    try:
        tempfile.TemporaryFile(dir=folder).close()
        # In a sticky folder such as /tmp, only the owners may replace a file.
        status = folder.stat()
        is_sticky = status.st_mode & stat.S_ISVTX
        if old and is_sticky and os.geteuid() not in (0, old.st_uid, status.st_uid):
            raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))
    except OSError as error:
        cause = f"cannot write in its folder {folder}: {error.strerror}"
        raise OSError(error.errno, cause, str(path)) from None


@contextmanager
def changing(path: Path) -> Iterator[None]:
    """Keeps out everyone else who would read `path` in order to replace it, in any process.

    The lock is on the file itself, so it leaves nothing behind, and a kill releases it.
    """
    while True:
        with path.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            # Whoever held the lock may have put a new file in this one's place.
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                try:
                    yield
                finally:
                    fcntl.flock(file, fcntl.LOCK_UN)  # a forked child may keep the file open
                return


def _create(name: str, folder_fd: int) -> tuple[int, bool]:
    """Open a new file, and say whether it has its name yet. A kill leaves no nameless file."""
    if os.path.isdir(_DESCRIPTORS):
        with suppress(OSError):  # not every file system has nameless files
            return os.open(".", os.O_TMPFILE | os.O_WRONLY, 0o666, dir_fd=folder_fd), False
    return os.open(name, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666, dir_fd=folder_fd), True


def _keep_access(fd: int, old: os.stat_result) -> None:
    # Only root may give a file away, and some file systems have no owners or modes.
    for user, group in (-1, old.st_gid), (old.st_uid, -1):
        with suppress(OSError):
            os.fchown(fd, user, group)
    with suppress(OSError):
        os.fchmod(fd, stat.S_IMODE(old.st_mode))


def _names_a_descriptor(name: str) -> bool:
    while os.path.islink(name):
        folder = os.path.realpath(os.path.dirname(name))
        if folder.startswith("/proc/"):
            return True
        name = os.path.join(folder, os.readlink(name))
    return False
