"""Run files: HDF5 that survives being killed at any moment. docs/run-files.md has the format.

HDF5's own bookkeeping is not safe against a crash, so it is written once, for the whole run, under
another name. From then on only the bytes of its contiguous datasets change. A checkpoint goes to
the unused one of two slots, and counts once the single byte that names the slot is on disk.
"""

import contextlib
import errno
import fcntl
import os
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ... import __version__
from ..._checks import Array
from ..._optional import require

FORMAT = "fastudt run"
FORMAT_VERSION = 1
# The last is the kernel's own ENOTSUPP, which some cluster file systems let through.
NOT_SUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524)


class RunError(ValueError):
    """A run cannot start, go on or be read, for a reason the user can mend."""


class Checkpoint(NamedTuple):
    updates: int
    step_size: float
    phi: Array


def _row_layout(nt: int, nx: int) -> dict[str, tuple[tuple[int, ...], str]]:
    return {
        "fields": ((nt, nx), "<f8"),
        "hmc/delta_h": ((), "<f8"),
        "hmc/accepted": ((), "u1"),
        "hmc/radial_accepted": ((), "u1"),
        "measurements/phase": ((), "<c16"),
        "measurements/energy": ((), "<c16"),
        "measurements/density": ((), "<c16"),
        "measurements/double_occupancy": ((), "<c16"),
        "measurements/one_body": ((nt, nx), "<c16"),
        "measurements/exciton": ((nt,), "<c16"),
    }


@contextlib.contextmanager
def reading(path: Path) -> Iterator[Any]:
    """The open HDF5 file, also while a run writes to it.

    HDF5 gets a Python file, which it cannot lock whatever HDF5_USE_FILE_LOCKING says.
    """
    h5py = require("h5py")
    if not path.is_file():
        raise RunError(f"{path}: no such file")
    try:
        with path.open("rb", buffering=0) as raw, h5py.File(raw, "r") as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise RunError(f"{path} is not a fastudt run file")
            if file.attrs["format_version"] != FORMAT_VERSION:
                raise RunError(
                    f"{path} has format version {file.attrs['format_version']}, and this fastudt "
                    f"reads up to version {FORMAT_VERSION}; upgrade fastudt"
                )
            yield file
    except (OSError, KeyError, IndexError, RuntimeError) as error:
        raise RunError(f"{path} is damaged, or not a fastudt run file: {error}") from None


def read_parameters(file: Any) -> dict[str, Any]:
    attributes = file["parameters"].attrs
    return {name: np.asarray(value).item() for name, value in attributes.items()}


def read_checkpoint(file: Any) -> Checkpoint:
    group = file["checkpoint"]
    slot = int(group["slot"][0])
    updates, step_size = int(group["updates"][slot]), float(group["step_size"][slot])
    return Checkpoint(updates, step_size, group["phi"][slot])


def completed(file: Any) -> int:
    """How many rows of the fields and measurements are valid."""
    thermalisation: int = read_parameters(file)["thermalisation"]
    return max(read_checkpoint(file).updates - thermalisation, 0)


def _lay_out(file: Any, rows: int, nt: int, nx: int) -> None:
    h5py = require("h5py")
    layout = {name: ((rows, *shape), kind) for name, (shape, kind) in _row_layout(nt, nx).items()}
    layout["checkpoint/slot"] = ((1,), "u1")
    layout["checkpoint/updates"] = ((2,), "<i8")
    layout["checkpoint/step_size"] = ((2,), "<f8")
    layout["checkpoint/phi"] = ((2, nt, nx), "<f8")
    for name, (shape, kind) in layout.items():
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        file.create_dataset(name, shape, kind, dcpl=properties)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if not (path.is_dir() and error.errno in NOT_SUPPORTED):
            raise
    finally:
        os.close(descriptor)


def _claim(draft: Path, path: Path) -> None:
    """Give the draft its name, unless that has been taken meanwhile."""
    try:
        os.link(draft, path)
    except FileExistsError:
        raise RunError(f"{path} has just been made by another run") from None
    except OSError:  # the file system has no hard links
        path.touch(exist_ok=False)
        os.replace(draft, path)


@contextlib.contextmanager
def _drafting(path: Path, rows: int, start: Checkpoint, replace: bool) -> Iterator[Any]:
    """A new file, which gets its name only when it is whole. Some links cannot cross folders."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("x+b") as raw, require("h5py").File(raw, "w") as file:
            file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, writer=__version__)
            _lay_out(file, rows, *start.phi.shape)
            file["checkpoint/slot"][0] = 0
            for name, value in start._asdict().items():
                file["checkpoint"][name][0] = value
            yield file
        _sync(draft)
        (os.replace if replace else _claim)(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    _sync(path.parent)


def create(
    path: Path, parameters: dict[str, Any], lattice: dict[str, Array], rows: int, start: Checkpoint
) -> None:
    with _drafting(path, rows, start, replace=False) as file:
        file.create_group("parameters").attrs.update(parameters)
        for name, array in lattice.items():
            file[f"lattice/{name}"] = array


def lengthen(path: Path, rows: int) -> None:
    """Replace a file, which the caller has locked, by a copy with room for more rows."""
    with reading(path) as old:
        start, done = read_checkpoint(old), completed(old)
        with _drafting(path, rows, start, replace=True) as new:
            for name in old.keys() - new.keys():
                old.copy(name, new)
            new.attrs.update(old.attrs)
            for name in _row_layout(*start.phi.shape):
                for first in range(0, done, 64):
                    chunk = slice(first, min(first + 64, done))
                    new[name][chunk] = old[name][chunk]


def _lock(file: Any, path: Path) -> None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in NOT_SUPPORTED:
            raise
        print(f"fastudt: this file system has no locks: give {path} one run only", file=sys.stderr)


class Writer:
    """The only process that may add to a run file."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("r+b", buffering=0)
        try:
            _lock(self._file, path)
            if not os.path.samestat(os.fstat(self._file.fileno()), path.stat()):
                raise BlockingIOError
            with reading(path) as file:
                self.checkpoint, self.rows = read_checkpoint(file), len(file["fields"])
                self._slot = int(file["checkpoint/slot"][0])
                names = [*_row_layout(0, 0), *(f"checkpoint/{key}" for key in file["checkpoint"])]
                self._places = {
                    name: (file[name].id.get_offset(), file[name].dtype) for name in names
                }
            if any(offset is None for offset, _ in self._places.values()):
                raise RunError(f"{path} has been repacked: it can be read, but not resumed")
        except BaseException as error:
            self._file.close()
            if isinstance(error, BlockingIOError):
                raise RunError(f"{path} is in use by another run") from None
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write_row(self, row: int, values: dict[str, Any]) -> None:
        for name, value in values.items():
            start, dtype = self._places[name]
            data = np.asarray(value, dtype).tobytes()
            offset = start + row * len(data)
            while data:
                written = os.pwrite(self._file.fileno(), data, offset)
                data, offset = data[written:], offset + written

    def commit(self, checkpoint: Checkpoint) -> None:
        slot = 1 - self._slot
        self.write_row(slot, {f"checkpoint/{k}": v for k, v in checkpoint._asdict().items()})
        os.fsync(self._file.fileno())
        self.write_row(0, {"checkpoint/slot": slot})
        self._slot = slot
        os.fsync(self._file.fileno())
