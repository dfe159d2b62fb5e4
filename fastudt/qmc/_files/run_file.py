"""Run files: HDF5 that survives being killed at any moment. docs/run-files.md has the format.

HDF5's own bookkeeping is not safe against a crash, so it is written once, for the whole run, under
another name. From then on only the bytes of its contiguous datasets change. A checkpoint goes to
the unused one of two slots, and counts once the single byte that names the slot is on disk.
"""

import contextlib
import fcntl
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ... import __version__
from ..._checks import Array
from ..._optional import require
from .._series.layout import Layout
from .._series.partitions import Partition
from .._series.series import Contents, Shelf
from .._setup import Rows
from .drafts import NOT_SUPPORTED, SparseImage, drafting, write_all

FORMAT = "fastudt run"
FORMAT_VERSION = 6
FIRST_PRESET = "hubbard"  # of all files that name none
HMC_ROWS: Rows = {
    "hmc/delta_h": ((), "<f8"),
    "hmc/accepted": ((), "u1"),
    "hmc/radial_accepted": ((), "u1"),
}
ROW_GROUPS = ("fields", "hmc/", "measurements/")
# Two checkpoints that differ, differ in one of these.
COUNTERS = ("updates", "length", "search/stages", "search/stage/updates")

State = dict[str, Any]


class RunError(ValueError):
    """A run cannot start, go on or be read, for a reason the user can mend."""


class Header(NamedTuple):
    """What a file says of its run, and never changes."""

    preset: str
    parameters: dict[str, Any]
    arrays: dict[str, Array]
    contents: Contents


def _row_layout(rows: Rows, length: int, every: int) -> dict[str, tuple[Any, str]]:
    """HMC has a row for each update, and all else for each stored field."""
    fields = -(-length // every) if every else 0
    counts = {name: length if name in HMC_ROWS else fields for name in rows}
    return {
        name: ((counts[name], *shape), kind) for name, (shape, kind) in rows.items() if counts[name]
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
            if file.attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
                raise RunError(
                    f"{path} has format version {file.attrs['format_version']}, and this fastudt "
                    f"reads up to version {FORMAT_VERSION}; upgrade fastudt"
                )
            yield file
    except (OSError, KeyError, IndexError, RuntimeError) as error:
        if getattr(error, "errno", None):  # the system's complaint, and not HDF5's
            raise
        raise RunError(f"{path} is damaged, or not a fastudt run file: {error}") from None


def has_guard(file: Any) -> bool:
    return bool(file.attrs["format_version"] >= 6)


def read_preset(file: Any) -> str:
    return str(file.attrs.get("preset", FIRST_PRESET))


def read_parameters(file: Any) -> dict[str, Any]:
    """One that is an array stands among the lattice's, since an attribute has little room."""
    given = {name: np.asarray(value).item() for name, value in file["parameters"].attrs.items()}
    return given | {name: file["lattice"][name][()] for name in given if name in file["lattice"]}


def read_arrays(file: Any) -> dict[str, Array]:
    return {k: a[...] for k, a in file["lattice"].items() if k not in file["parameters"].attrs}


def read_classes(file: Any) -> dict[str, Partition]:
    return {
        name: Partition(group["labels"][()], group["phases"][()], bool(group.attrs["is_lumped"]))
        for name, group in file.get("classes", {}).items()
    }


def read_contents(file: Any) -> Contents:
    classes, contents = read_classes(file), {}
    for group, each in json.loads(file["contents"][()]).items():
        layout = Layout({name: tuple(shape) for name, shape in each["shapes"].items()}, classes)
        contents[group] = Shelf(layout, tuple(each["monitors"]), each["kinds"])
    return contents


def _write_contents(file: Any, contents: Contents) -> None:
    described = {}
    for group, (layout, monitors, kinds) in contents.items():
        described[group] = {"shapes": layout.shapes, "monitors": monitors, "kinds": dict(kinds)}
        for name, partition in layout.scheme.items():
            classes = file.create_group(f"classes/{name}")
            classes.attrs["is_lumped"] = int(partition.is_lumped)
            for part in ("labels", "phases"):
                classes.create_dataset(part, data=getattr(partition, part), compression="gzip")
    file["contents"] = np.bytes_(json.dumps(described, default=int))


def _datasets(group: Any) -> list[str]:
    names: list[str] = []
    group.visititems(lambda name, item: names.append(name) if hasattr(item, "dtype") else None)
    return names


def _stamp(group: Any) -> list[int]:
    """The slot that counts, its counts of updates, and the slot again.

    The slot alone would miss two commits, which lead back to it.
    """
    slot = int(group["slot"][0])
    counts = [int(group[name][slot]) for name in COUNTERS if name in group]
    return [slot, *counts, int(group["slot"][0])]


def read_checkpoint(file: Any) -> State:
    """Again if a run has meanwhile made another."""
    group = file["checkpoint"]
    names = [name for name in _datasets(group) if name != "slot"]
    while True:
        before = _stamp(group)
        state = {name: group[name][before[0], ...] for name in names}
        if before[0] == before[-1] and _stamp(group) == before:
            return state if "length" in state else state | {"length": len(file["fields"])}


def _image(attributes: Any, layout: dict[str, tuple[Any, str]], fill: Any) -> SparseImage:
    h5py, image = require("h5py"), SparseImage()
    with h5py.File(image, "w") as file:
        file.attrs.update(attributes)
        for name, (shape, kind) in layout.items():
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            file.create_dataset(name, shape, kind, dcpl=properties)
        fill(file)
    return image


def _checkpoint_layout(state: State) -> dict[str, tuple[Any, str]]:
    arrays = {f"checkpoint/{name}": np.asarray(value) for name, value in state.items()}
    layout = {name: ((2, *a.shape), f"<{a.dtype.kind}8") for name, a in arrays.items()}
    return layout | {"checkpoint/slot": ((1,), "u1")}


def create(path: Path, header: Header, rows: Rows, start: State, replace: bool = False) -> None:
    """To replace a file, the caller must have locked it."""
    parameters = header.parameters

    def fill(file: Any) -> None:
        arrays = {name: value for name, value in parameters.items() if np.ndim(value)}
        file.create_group("parameters").attrs.update(parameters | dict.fromkeys(arrays, np.nan))
        for name, array in (header.arrays | arrays).items():
            file[f"lattice/{name}"] = array
        _write_contents(file, header.contents)

    rows = rows | HMC_ROWS if parameters["method"] == "hmc" else rows
    layout = _row_layout(rows, start["length"], parameters["fields_every"])
    attributes = {"format": FORMAT, "format_version": FORMAT_VERSION, "writer": __version__}
    attributes["preset"] = header.preset
    image = _image(attributes, layout | _checkpoint_layout(start), fill)
    with drafting(path, image, replace) as draft, Writer(draft, quiet=True) as writer:
        # Both slots take their space now, so that a full disk cannot refuse a checkpoint.
        writer.commit(start)
        writer.commit(start)


def lengthen(path: Path, length: int, every: int, thermalisation: int) -> None:
    """Replace a file, which the caller has locked, by a copy with room for more rows."""
    with reading(path) as old:
        start = read_checkpoint(old) | {"length": length}
        names = [name for name in _datasets(old) if name.startswith(ROW_GROUPS)]
        rows = {name: (old[name].shape[1:], old[name].dtype.str) for name in names}
        stored = {name: start[name] for name in _datasets(old["checkpoint"]) if name != "slot"}
        done = max(int(start["updates"]) - thermalisation, 0)

        def fill(new: Any) -> None:
            for name in old.keys() - new.keys():
                old.copy(name, new)

        image = _image(
            old.attrs, _row_layout(rows, length, every) | _checkpoint_layout(stored), fill
        )
        with drafting(path, image, replace=True) as draft, Writer(draft, quiet=True) as writer:
            for name, (shape, _) in _row_layout(rows, done, every).items():
                for first in range(0, shape[0], 64):
                    writer.write(name, first, old[name][first : min(first + 64, shape[0])])
            writer.commit(start)
            writer.commit(start)


class Writer:
    """The only process that may add to a run file."""

    def __init__(self, path: Path, quiet: bool = False) -> None:
        self._open(path, quiet)

    def reopen(self, path: Path) -> None:
        """After the file has been replaced."""
        replaced = self._file
        try:
            self._open(path, True)
        finally:
            replaced.close()

    def _open(self, path: Path, quiet: bool) -> None:
        self._file = path.open("r+b", buffering=0)
        try:
            self._lock(path, quiet)
            with reading(path) as file:
                self._slot = int(file["checkpoint/slot"][0])
                groups = (*ROW_GROUPS, "checkpoint/")
                sets = {name: file[name] for name in _datasets(file) if name.startswith(groups)}
                self._places = {
                    name: (each.id.get_offset(), each.dtype, each.nbytes // len(each))
                    for name, each in sets.items()
                }
            if any(offset is None for offset, *_ in self._places.values()):
                raise RunError(f"{path} has been repacked: it can be read, but not resumed")
        except BaseException:
            self._file.close()
            raise

    def _can_lock(self, kind: int) -> bool:
        try:
            fcntl.flock(self._file, kind | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def _lock(self, path: Path, quiet: bool) -> None:
        try:
            is_ours = self._can_lock(fcntl.LOCK_EX)
            if not is_ours and self._can_lock(fcntl.LOCK_SH):
                raise RunError(
                    f"{path} is locked by a program that reads it; close it there, or open it "
                    "with locking=False"
                )
            if not (is_ours and os.path.samestat(os.fstat(self._file.fileno()), path.stat())):
                raise RunError(f"{path} is in use by another run")
        except OSError as error:
            if error.errno not in NOT_SUPPORTED:
                raise
            if not quiet:
                note = f"fastudt: this file system has no locks: give {path} one run only"
                print(note, file=sys.stderr)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write(self, name: str, row: int, value: Any) -> None:
        start, dtype, row_size = self._places[name]
        write_all(self._file.fileno(), np.asarray(value, dtype).tobytes(), start + row * row_size)

    def fits(self, state: State) -> bool:
        """Whether the checkpoint has just these arrays, in their sizes."""
        sizes = {k: place[2] for k, place in self._places.items() if k.startswith("checkpoint/")}
        wanted = {f"checkpoint/{name}": 8 * np.size(value) for name, value in state.items()}
        return sizes == wanted | {"checkpoint/slot": 1}

    def commit(self, state: State) -> None:
        """A file of version 1 has no room for the totals, which follow from its rows."""
        slot = 1 - self._slot
        for name, value in state.items():
            if place := self._places.get(f"checkpoint/{name}"):
                assert 8 * np.size(value) == place[2], f"{name} has changed its shape"
                self.write(f"checkpoint/{name}", slot, value)
        os.fsync(self._file.fileno())
        self.write("checkpoint/slot", 0, slot)
        self._slot = slot
        os.fsync(self._file.fileno())
