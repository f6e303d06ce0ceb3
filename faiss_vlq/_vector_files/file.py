"""One file on disk: its format, its compression, and whose fault an error is."""

import importlib
import os
import shutil
import stat
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

StrPath = str | os.PathLike[str]

# The module that reads each, and how its files start.
_COMPRESSIONS = {
    ".gz": ("gzip", b"\x1f\x8b"),
    ".gzip": ("gzip", b"\x1f\x8b"),
    ".bz2": ("bz2", b"BZh"),
    ".xz": ("lzma", b"\xfd7zXZ"),
}


class NoRows(ValueError):
    """A file holds no rows. That is no fault in one part of a folder."""


def format_of(path: Path) -> str:
    """The extension that tells the format, in lower case: .csv for base.CSV.gz."""
    packed = path.suffix.lower() in _COMPRESSIONS
    return Path(path.stem).suffix.lower() if packed else path.suffix.lower()


class VectorFile:
    """It prints as the name that the user gave, wherever its bytes are."""

    def __init__(self, path: Path) -> None:
        if not stat.S_ISREG(mode := path.stat().st_mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise ValueError(f"{path}: it is {kind}; give a file")
        self.path = self.location = path
        self.suffix = format_of(path)
        self.compression: str | None = None
        # Browsers unpack downloads under the old name, and x.parquet.gz is packed only within.
        module, magic = _COMPRESSIONS.get(path.suffix.lower(), (None, b""))
        if self.start().startswith(magic):
            self.compression = module

    def __str__(self) -> str:
        return str(self.path)

    def open(self) -> BinaryIO:
        """The contents, decompressed."""
        opener: Any = importlib.import_module(self.compression).open if self.compression else open
        stream: BinaryIO = opener(self.location, "rb")
        return stream

    def start(self) -> bytes:
        with self.blamed(), self.open() as stream:
            return stream.read(64)

    def unpack(self) -> None:
        """Moves `location` to a decompressed, nameless copy, for a reader that seeks."""
        if self.compression:
            copy = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, copy.close)
            with self.blamed(), self.open() as stream:
                shutil.copyfileobj(stream, copy)
                copy.flush()
            self.location, self.compression = Path(f"/proc/self/fd/{copy.fileno()}"), None

    @contextmanager
    def blamed(self, *damage: type[Exception]) -> Iterator[None]:
        """Names this file in errors. `damage` is what a library raises on a bad one."""
        damage += (EOFError, OSError, zlib.error)
        try:
            yield
        except MemoryError:
            raise
        except damage as error:
            if isinstance(error, OSError) and error.errno:
                raise
            raise self._damaged(error) from None
        except ValueError as error:
            kind = NoRows if isinstance(error, NoRows) else ValueError
            raise kind(f"{self}: {str(error).removeprefix(f'{self}: ')}") from None
        except Exception as error:
            if type(error).__name__ == "LZMAError":  # some Pythons have no lzma to import
                raise self._damaged(error) from None
            raise

    def needs(self, module: str, extra: str) -> Any:
        """Imports the library that reads this file."""
        try:
            return importlib.import_module(module)
        except ImportError:
            raise ImportError(
                f"{self}: reading {self.suffix} needs {module.partition('.')[0]}; "
                f"pip install 'faiss-vlq[{extra}]'"
            ) from None

    def _damaged(self, error: Exception) -> ValueError:
        cause = " ".join(str(error).split())[:200]
        return ValueError(f"{self}: it is truncated, damaged or not a {self.suffix} file ({cause})")
