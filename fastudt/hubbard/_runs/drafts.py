"""Making an HDF5 file appear whole or not at all.

HDF5 lays the file out in memory, because it does not survive a write that fails.
"""

import contextlib
import errno
import io
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# The last is the kernel's own ENOTSUPP, which some cluster file systems let through.
NOT_SUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524)


class SparseImage(io.RawIOBase):
    """A file in memory that holds only what has been written to it."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, data: Any) -> int:
        piece = bytes(data)
        self.pieces.append((self._position, piece))
        self._position += len(piece)
        self.size = max(self.size, self._position)
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        start, result = self._position, bytearray(len(buffer))
        for offset, piece in self.pieces:
            first, last = max(offset, start), min(offset + len(piece), start + len(result))
            if first < last:
                result[first - start : last - start] = piece[first - offset : last - offset]
        memoryview(buffer).cast("B")[:] = result
        self._position += len(result)
        return len(result)


def write_all(descriptor: int, data: bytes, offset: int) -> None:
    while data:
        written = os.pwrite(descriptor, data, offset)
        data, offset = data[written:], offset + written


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in NOT_SUPPORTED:
            raise
    finally:
        os.close(descriptor)


def _claim(draft: Path, path: Path) -> None:
    """Give the draft its name, unless that has been taken meanwhile."""
    try:
        os.link(draft, path)
    except FileExistsError:
        raise
    except OSError:  # the file system has no hard links
        path.touch(exist_ok=False)
        os.replace(draft, path)


@contextlib.contextmanager
def drafting(path: Path, image: SparseImage, replace: bool) -> Iterator[Path]:
    """The image as a hidden file, to be filled. Some links cannot cross folders."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("x+b", buffering=0) as file:
            file.truncate(image.size)
            for offset, piece in image.pieces:
                write_all(file.fileno(), piece, offset)
            yield draft
            os.fsync(file.fileno())
        (os.replace if replace else _claim)(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(path.parent)
