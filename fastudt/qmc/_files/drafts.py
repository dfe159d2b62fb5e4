"""Making an HDF5 file appear whole or not at all.

HDF5 lays the file out in memory, because it does not survive a write that fails.
"""

import contextlib
import errno
import glob
import io
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# The last is the kernel's own ENOTSUPP, which some cluster file systems let through.
NOT_SUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524)
DESCRIPTORS = Path("/proc/self/fd")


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


def _open_unnamed(draft: Path) -> int | None:
    """A file that goes with this process, if the system can give it the draft's name later."""
    if not hasattr(os, "O_TMPFILE"):
        return None
    flags = os.O_TMPFILE | os.O_RDWR
    try:
        with open(os.open(draft.parent, flags, 0o666), "rb") as probe:
            _name(probe.fileno(), draft)
        draft.unlink()
        return os.open(draft.parent, flags, 0o666)
    except OSError:
        return None


def _name(descriptor: int, path: Path) -> None:
    # Only with a descriptor, which an absolute path ignores, does Python follow the link.
    os.link(DESCRIPTORS / str(descriptor), path, src_dir_fd=descriptor)


def remove_drafts(path: Path) -> None:
    """Those that killed runs have left. Only the holder of the file's lock may call this."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}"):
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def drafting(path: Path, image: SparseImage, replace: bool) -> Iterator[Path]:
    """The image as an unnamed or else hidden file, to fill. Some links cannot cross folders."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        unnamed = _open_unnamed(draft)
        with open(draft if unnamed is None else unnamed, "x+b", buffering=0) as file:
            file.truncate(image.size)
            for offset, piece in image.pieces:
                write_all(file.fileno(), piece, offset)
            yield draft if unnamed is None else DESCRIPTORS / str(unnamed)
            os.fsync(file.fileno())
            if unnamed is not None:
                _name(unnamed, draft)
        (os.replace if replace else _claim)(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(path.parent)
